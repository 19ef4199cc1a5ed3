import assert from 'node:assert/strict'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { root } from '../../scripts/project.mjs'
import { isJson } from '../../scripts/services/otlp-schema.mjs'
import { readRaw } from '../support/broker.mjs'
import { assertTracedOnce, IMPORT, runRelay } from '../support/preloaded.mjs'
import { scratchFolder, succeed } from '../support/programs.mjs'

const [CJS, ESM] = ['cjs', 'mjs'].map((extension) => `test/support/apps/kafkajs.${extension}`)
const REQUIRE = ['--require', 'kafka-otel/register']

/** Flags that run `source` as CommonJS before the application. */
function preload(source) {
  const file = join(scratchFolder(), 'preload.cjs')
  writeFileSync(
    file,
    `require = require('node:module').createRequire(${JSON.stringify(join(root, 'index.js'))})\n${source}`,
  )
  return ['--require', file]
}

for (const [name, args, env] of [
  ['an ES module under --import', [...IMPORT, ESM]],
  ['an ES module under --require', [...REQUIRE, ESM]],
  ['CommonJS under NODE_OPTIONS', [CJS], { NODE_OPTIONS: IMPORT.join(' ') }],
  [
    'a client that was loaded first, with the preload given twice',
    [...preload("require('kafkajs')"), ...REQUIRE, ...IMPORT, CJS],
  ],
]) {
  test(`${name} is traced, over protobuf`, async () => {
    const run = await runRelay(args, { env: { OTEL_SERVICE_NAME: 'orders', ...env } })
    await assertTracedOnce(run)
    assert.deepEqual([run.code, run.stderr, run.spans[0].service, run.bodies.some(isJson)], [0, '', 'orders', false])
  })
}

test('a process with no Kafka client loads nothing more, prints nothing, and gets no listener', async () => {
  const source = `console.log(Object.keys(require.cache).map((file) => require('node:path').basename(file)).join(), process.listenerCount('SIGTERM'))`
  const env = { KAFKA_OTEL_RELATION: 'bad' }
  assert.deepEqual(await succeed(process.execPath, [...REQUIRE, '-e', source], { env }), {
    code: 0,
    stdout: 'register.js,shared.js,version.js,package.json,client-modules.js 0\n',
    stderr: '',
  })
})

test('KAFKA_OTEL_DEBUG says what was patched and where spans go, or that nothing was', async () => {
  const env = { KAFKA_OTEL_DEBUG: 'true' }
  const { stderr } = await runRelay([...IMPORT, ESM], { env })
  assert.match(
    stderr,
    /^kafka-otel: patched kafkajs in .*\nkafka-otel: spans go to http:\/\/127\.0\.0\.1:\d+ over http\/protobuf\n$/,
  )
  assert.match(
    (await succeed(process.execPath, [...IMPORT, '-e', '0'], { env })).stderr,
    /no Kafka client was loaded.*bundle/,
  )
})

test('options come from KAFKA_OTEL_* variables, and a bad one gets a warning and the default', async () => {
  const env = {
    KAFKA_OTEL_RELATION: 'Link',
    KAFKA_OTEL_CAPTURE_KEY: 'off',
    KAFKA_OTEL_CLUSTER_ID: 'east',
    KAFKA_OTEL_SEMCONV: '2',
    KAFKA_OTEL_CAPTURE_KEYS: 'false',
  }
  const { spans, stderr, FROM } = await runRelay([...IMPORT, ESM], { env })
  const { parentSpanId, attributes } = spans.find(({ name }) => name === `process ${FROM}`)
  assert.deepEqual(
    [parentSpanId, attributes['messaging.kafka.message.key'], attributes['messaging.kafka.cluster.id']],
    [undefined, undefined, 'east'],
  )
  assert.match(
    stderr,
    /^kafka-otel: KAFKA_OTEL_SEMCONV must be .*\nkafka-otel: KAFKA_OTEL_CAPTURE_KEYS is not known.*\n$/,
  )
})

test('topics are left out by globs', async () => {
  const ignored = await runRelay([...IMPORT, ESM], { env: { KAFKA_OTEL_IGNORE_TOPICS: 'other, topic-????????' } })
  assert.deepEqual([ignored.spans, ignored.stderr], [[], ''])
  const { spans, TO } = await runRelay([...IMPORT, ESM], {
    env: { KAFKA_OTEL_NO_INJECT_TOPICS: 'to*', KAFKA_OTEL_IGNORE_TOPICS: 'topic,topic.*' },
  })
  assert.deepEqual([spans.length, (await readRaw(TO, 1))[0].headers], [3, {}])
})

test("a patched client that the code also wraps is traced once, and the code's options win", async () => {
  const source = `
    const { Kafka } = require('kafkajs')
    const { traceKafka } = require('kafka-otel')
    require('./test/support/apps/relay.cjs')(function (config) { return traceKafka(new Kafka(config), { clientId: 'code' }) })`
  const run = await runRelay([...REQUIRE, '-e', source], {
    env: { KAFKA_OTEL_CLIENT_ID: 'variable', KAFKA_OTEL_CLUSTER_ID: 'east' },
  })
  await assertTracedOnce(run)
  for (const { attributes } of run.spans)
    assert.deepEqual([attributes['messaging.client.id'], attributes['messaging.kafka.cluster.id']], ['code', 'east'])
})

const OFFICIAL = "new (require('@opentelemetry/instrumentation-kafkajs').KafkaJsInstrumentation)()"

for (const [order, args] of [
  ['before', [...preload(`${OFFICIAL}; require('kafkajs')`), ...REQUIRE]],
  ['after', [...REQUIRE, ...preload(OFFICIAL)]],
]) {
  test(`when the official instrumentation patches ${order} ours, each operation has one span`, async () => {
    const run = await runRelay([...args, CJS])
    await assertTracedOnce(run)
    assert.equal(run.stderr, '')
  })
}

const NODE_SDK = (instrumentations) => `
  const { NodeSDK } = require('@opentelemetry/sdk-node')
  const { KafkaInstrumentation } = require('kafka-otel/instrumentation')
  new NodeSDK({ serviceName: 'own', instrumentations: [${instrumentations}] }).start()`
const onlyTraces = { OTEL_METRICS_EXPORTER: 'none', OTEL_LOGS_EXPORTER: 'none' }

for (const [name, args] of [
  ['KafkaInstrumentation in a NodeSDK', preload(NODE_SDK('new KafkaInstrumentation()'))],
  ['the preload before a NodeSDK', [...REQUIRE, ...preload(NODE_SDK(''))]],
  ['the preload and KafkaInstrumentation together', [...REQUIRE, ...preload(NODE_SDK('new KafkaInstrumentation()'))]],
]) {
  test(`${name}: spans go to the application's SDK, which is flushed at disconnect`, async () => {
    const run = await runRelay([...args, ESM], { env: { ...onlyTraces, THEN: 'exit' } })
    await assertTracedOnce(run)
    assert.equal(run.spans[0].service, 'own')
  })
}

test('process.exit() straight after disconnect loses no span, and keeps its code', async () => {
  const run = await runRelay([...IMPORT, ESM], { env: { THEN: 'exit' } })
  await assertTracedOnce(run)
  assert.equal(run.code, 3)
})

test("the application's own handler is the only one, and decides how the process ends", async () => {
  const handled = await runRelay([...IMPORT, ESM], { env: { THEN: 'handle' }, signal: 'SIGTERM' })
  await assertTracedOnce(handled)
  assert.deepEqual([handled.code, handled.stdout], [0, 'waiting\n1 listener\n'])
  const raised = await runRelay([...IMPORT, ESM], { env: { THEN: 'raise again' }, signal: 'SIGTERM' })
  assert.deepEqual([raised.signal, raised.spans.length], ['SIGTERM', 3])
})

test('with a collector that never answers, the process still ends, and counts its spans', async () => {
  const stalled = { onBody: () => new Promise(() => {}) }
  const env = { OTEL_EXPORTER_OTLP_TIMEOUT: '600000' }
  const { code, stderr } = await runRelay([...IMPORT, ESM], { ...stalled, env: { ...env, THEN: 'exit' } })
  assert.equal(code, 3)
  assert.match(stderr, /^kafka-otel: 3 spans dropped so far: .*still unsent at exit\)\.\n$/)
})
