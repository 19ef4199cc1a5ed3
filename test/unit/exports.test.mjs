// What is listed here is released: a name may be added, and none may go.
import assert from 'node:assert/strict'
import { createRequire } from 'node:module'
import { test } from 'node:test'
import { deliver, record } from '../support/fakes.mjs'
import { inline, succeed } from '../support/programs.mjs'
import { only } from '../support/recorder.mjs'

const require = createRequire(import.meta.url)
const manifest = require('kafka-otel/package.json')

const EXPORTS = {
  '.': 'DecodeError activeRecord consumerStatus deadLetter eachEvent enrich extractContext formatTraceparent injectContext linkAwareSampler parseTraceparent parseTracestate traceConsumer traceKafka traceProducer withBatchSpan withRecordSpan',
  './node': 'otlpSpanProcessor startTracing',
  './register': '',
  './instrumentation': 'KafkaInstrumentation',
  './decoders': 'boolean double float int json long short stringifyJson text uuid',
  './decoders/avro': 'avro',
  './decoders/csv': 'csv',
  './decoders/xml': 'xml',
  './decoders/registry': 'schemaRegistry',
  './codecs': 'registerCodecs',
  './sources': 'fromEventHubs fromLambda',
  './reader': 'fileCheckpoint groupCheckpoint readTopic',
  './testing': 'testRecord',
}

test('each entry exports exactly its names, to import and to require', async () => {
  assert.deepEqual(Object.keys(manifest.exports), [...Object.keys(EXPORTS), './package.json'])
  for (const [path, names] of Object.entries(EXPORTS)) {
    const entry = `kafka-otel${path.slice(1)}`
    assert.deepEqual(Object.keys(await import(entry)), names.match(/\w+/g) ?? [])
    assert.deepEqual(Object.keys(require(entry)).sort(), names.match(/\w+/g) ?? [])
  }
})

test('the root, the sources and the instrumentation load no package but the API', async () => {
  const { stdout } = await succeed(
    ...inline(`
    import { createRequire } from 'node:module'
    import 'kafka-otel'
    import 'kafka-otel/sources'
    import 'kafka-otel/instrumentation'
    console.log(Object.keys(createRequire(import.meta.url).cache).join('\\n'))`),
  )
  assert.deepEqual(new Set(stdout.match(/(?<=node_modules.)(@[^/]+\/)?[^/]+/g)), new Set(['@opentelemetry/api']))
})

test("spans name the package's version", () => {
  deliver(record({}), () => {})
  const { name, version } = only('process orders').instrumentationScope
  assert.deepEqual([name, version], [manifest.name, manifest.version])
})

test('two copies of the package recognise the wrappers, records and errors of each other', async () => {
  const first = require('kafka-otel')
  for (const path of Object.keys(require.cache)) if (!path.includes('node_modules')) delete require.cache[path]
  const second = require('kafka-otel')
  assert.notEqual(first.DecodeError, second.DecodeError)
  const consumer = second.traceConsumer(first.traceConsumer({ run: (config) => config }))
  const { eachMessage } = consumer.run({ eachMessage: first.eachEvent(() => {}, { decode: { value: JSON.parse } }) })
  await assert.rejects(eachMessage(record({})), (error) => error instanceof second.DecodeError)
  only('process orders')
})
