import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { root } from '../../scripts/project.mjs'
import { node24 } from '../../scripts/services/conda.mjs'
import { startJaeger } from '../../scripts/services/jaeger.mjs'
import { createTopic, produce, readRaw, until } from '../support/broker.mjs'
import { reports } from '../support/command.mjs'
import { TRACE_ID, TRACEPARENT } from '../support/fakes.mjs'
import { storedTrace } from '../support/jaeger.mjs'
import { IMPORT } from '../support/preloaded.mjs'
import { start, succeed } from '../support/programs.mjs'
import { here } from './support.mjs'

const CLIENTS = ['kafkajs', 'platformatic', 'node-rdkafka', 'confluent']

test("one trace passes through the four clients' examples under the preload, and is in Jaeger and on the map", async (t) => {
  const jaeger = await startJaeger()
  t.after(jaeger.stop)
  const topics = await Promise.all([...CLIENTS, 'end'].map(() => createTopic()))
  await produce(topics[0], [{ value: 'v', headers: { traceparent: TRACEPARENT } }])
  for (const [index, name] of CLIENTS.entries()) {
    // Given as text, so that its imports are found among this folder's packages.
    const source = readFileSync(join(root, `examples/clients/${name}.mjs`), 'utf8')
    const args = [...IMPORT, '--input-type=module', '-e', source, name, topics[index], topics[index + 1]]
    const env = {
      OTEL_SERVICE_NAME: name,
      OTEL_EXPORTER_OTLP_ENDPOINT: jaeger.endpoint,
      KAFKA_OTEL_PIPELINE: 'true',
      KAFKA_OTEL_LINEAGE: 'true',
    }
    const relay = start(name === 'platformatic' ? await node24() : process.execPath, args, {
      cwd: here('.'),
      env,
      timeout: 90_000,
      killSignal: 'SIGKILL',
    })
    await until(() => relay.stdout.includes('relayed offset 0') || relay.child.exitCode !== null, name)
    relay.child.kill('SIGTERM')
    const { code, stderr } = await relay.done
    assert.equal(code, 0, stderr)
    assert.doesNotMatch(stderr, /kafka-otel/)
  }
  const spans = (await storedTrace(jaeger, TRACE_ID, 9)).filter(({ name }) => !name.startsWith('commit'))
  assert.deepEqual(
    spans.map(({ service, name }) => `${service}: ${name}`),
    CLIENTS.flatMap((name, index) => [`${name}: process ${topics[index]}`, `${name}: send ${topics[index + 1]}`]),
  )
  const [{ headers }] = await readRaw(topics[4], 1)
  assert.match(String(headers.baggage), new RegExp(`(^|,)kafka_otel.origin=${topics[1]}@\\d{13}(,|$)`))
  const { hops } = (await reports(['map', ...topics])).report
  assert.deepEqual(
    hops.map(({ service, group, from, to, continued }) => [service, group, from, to, continued]).sort(),
    CLIENTS.map((name, index) => [name, `${topics[index]}-relay`, topics[index], topics[index + 1], 1]).sort(),
  )
})

test('the other clients keep their types, and their messages are taken with no cast', async () => {
  const flags = ['--noEmit', '--strict', '--skipLibCheck', '--module', 'node16', '--target', 'es2022']
  await succeed(join(root, 'node_modules/.bin/tsc'), [...flags, here('clients-usage.mts')])
})
