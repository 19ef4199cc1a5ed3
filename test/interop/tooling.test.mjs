import assert from 'node:assert/strict'
import { join } from 'node:path'
import { test } from 'node:test'
import { build } from 'esbuild'
import { parseTraceparent } from 'kafka-otel'
import { startReceiver } from '../../scripts/services/otlp-receiver.mjs'
import { createTopic, produce, readRaw } from '../support/broker.mjs'
import { chainOf } from '../support/examples.mjs'
import { PARENT_ID, TRACE_ID, TRACEPARENT } from '../support/fakes.mjs'
import { scratchFolder, succeed } from '../support/programs.mjs'
import { here } from './support.mjs'

/** Runs the service over one record, and gives the topics and the id of the span whose context went out. */
async function relay(args, cwd, env) {
  const [FROM, TO] = await Promise.all([createTopic(), createTopic()])
  await produce(FROM, [{ value: '{"id":9007199254740993}', headers: { traceparent: TRACEPARENT } }])
  await succeed(process.execPath, args, { cwd, env: { FROM, TO, ...env } })
  const [{ value, headers }] = await readRaw(TO, 1)
  const { traceId, parentId } = parseTraceparent(`${headers.traceparent}`)
  assert.deepEqual([`${value}`, traceId], ['9007199254740993', TRACE_ID])
  return { FROM, TO, parentId }
}

test('a CommonJS service is traced under Jest, with no flag', async () => {
  const config = JSON.stringify({ testMatch: ['**/*.spec.cjs'], watchman: false })
  const { parentId } = await relay([here('node_modules/jest/bin/jest.js'), '--config', config], here('service'))
  assert.notEqual(parentId, PARENT_ID)
})

test('a minified esbuild bundle is traced, far from any node_modules', async (t) => {
  const cwd = scratchFolder()
  const outfile = join(cwd, 'bundle.cjs')
  await build({ entryPoints: [here('service/main.cjs')], bundle: true, minify: true, platform: 'node', outfile })
  const receiver = await startReceiver()
  t.after(receiver.stop)
  const { FROM, TO, parentId } = await relay([outfile], cwd, { OTEL_EXPORTER_OTLP_ENDPOINT: receiver.endpoint })
  const spans = receiver.spans()
  assert.deepEqual(chainOf(spans, PARENT_ID), [`process ${FROM}`, `send ${TO}`])
  assert.equal(spans.find(({ name }) => name === `send ${TO}`).spanId, parentId)
})

test('a minified ES module bundle of the root, the decoders and the sources runs with no banner', async () => {
  const contents = `
    import { activeRecord, deadLetter, eachEvent } from 'kafka-otel'
    import { json } from 'kafka-otel/decoders'
    import { fromLambda } from 'kafka-otel/sources'
    const [record] = fromLambda({ records: { 't-0': [{ topic: 't', partition: 0, offset: 4, value: btoa('{') }] } })
    const send = ({ messages }) => console.log(messages[0].headers['dlq.error.type'], activeRecord().message.offset)
    await eachEvent(() => {}, { decode: { value: json() }, onDecodeError: deadLetter({ send }, 'parked') })(record)`
  const outfile = join(scratchFolder(), 'bundle.mjs')
  await build({
    stdin: { contents, resolveDir: here('.') },
    bundle: true,
    minify: true,
    platform: 'node',
    format: 'esm',
    outfile,
  })
  assert.deepEqual(await succeed(process.execPath, [outfile]), { code: 0, stdout: 'DecodeError 4\n', stderr: '' })
})
