// Beside the things that ordinary services have, the preload works or says why not.
import assert from 'node:assert/strict'
import { cpSync, mkdirSync, writeFileSync } from 'node:fs'
import { hostname } from 'node:os'
import { join } from 'node:path'
import { test } from 'node:test'
import { root } from '../../scripts/project.mjs'
import { freePorts } from '../../scripts/services/server.mjs'
import { startReceiver } from '../../scripts/services/otlp-receiver.mjs'
import { IN_CI } from '../support/ci.mjs'
import { scratchFolder, succeed } from '../support/programs.mjs'
import { runPreloaded } from '../support/services.mjs'

test('variables that are set after the client has loaded, and before its first use, hold', async (t) => {
  const source = `import 'kafkajs'
    Object.assign(process.env, { KAFKA_OTEL_CAPTURE_KEY: 'true', KAFKA_OTEL_NO_INJECT_TOPICS: 'partner', OTEL_SERVICE_NAME: 'late' })
    const client = fakeProducer()
    await traceProducer(client).send({ topic: 'partner', messages: [{ key: 'k', value: 'v' }] })
    console.log(JSON.stringify(client.sent))`
  const { spans, stdout, warnings } = await runPreloaded(t, source)
  assert.deepEqual(
    [spans[0].service, spans[0].attributes['messaging.kafka.message.key'], JSON.parse(stdout), warnings],
    ['late', 'k', [{ key: 'k', value: 'v' }], []],
  )
})

test('spans name their host and process, and not its command line', async (t) => {
  const { spans, stdout } = await runPreloaded(t, 'handle(); console.log(process.pid)')
  const [{ resource }] = spans
  assert.deepEqual([resource['host.name'], resource['process.pid']], [hostname(), Number(stdout)])
  assert.deepEqual(
    Object.keys(resource).filter((name) => name.includes('command')),
    [],
  )
})

const TRACES_ONLY = { OTEL_METRICS_EXPORTER: 'none', OTEL_LOGS_EXPORTER: 'none', OTEL_NODE_RESOURCE_DETECTORS: 'env' }
const IMPORT_SDK = `import { context, metrics, propagation, trace } from '@opentelemetry/api'
  import { NodeSDK } from '@opentelemetry/sdk-node'
  const startOwn = (more) => { const sdk = new NodeSDK({ serviceName: 'own', instrumentations: [], ...more }); sdk.start(); return sdk };`
const servicesOf = (spans) => spans.map(({ name, service }) => `${name.split(' ')[0]} ${service}`).sort()

test('an SDK that starts after the first client takes over, with older tracers, its propagator and its metrics', async (t) => {
  const source = `${IMPORT_SDK}
    import { MetricReader } from '@opentelemetry/sdk-metrics'
    const early = trace.getTracer('app')
    handle(() => early.startSpan('before').end())
    const between = trace.getTracer('app')
    const reader = new (class extends MetricReader { async onShutdown() {} async onForceFlush() {} })()
    const sdk = startOwn({ metricReaders: [reader], textMapPropagator: { inject() {}, extract: (c) => c, fields: () => ['x-own'] } })
    handle(() => { early.startSpan('early').end(); between.startActiveSpan('between', (span) => span.end()) })
    console.log(propagation.fields().join(), (await reader.collect()).resourceMetrics.scopeMetrics.some(({ scope }) => scope.name === 'kafka-otel'))
    await sdk.shutdown()`
  const env = { ...TRACES_ONLY, OTEL_METRICS_EXPORTER: 'otlp' }
  const { spans, stdout, stderr } = await runPreloaded(t, source, { env })
  assert.deepEqual([stdout, stderr], ['x-own true\n', ''])
  assert.deepEqual(servicesOf(spans), [
    'before kafka-otel',
    'between own',
    'early own',
    'process kafka-otel',
    'process own',
  ])
  assert.equal(new Set(spans.map(({ traceId }) => traceId)).size, 2)
})

test('startTracing() after the first client takes over too', async (t) => {
  const source = "handle(); (await import('kafka-otel/node')).startTracing({ serviceName: 'own' }); handle()"
  const { spans, stderr } = await runPreloaded(t, source)
  assert.deepEqual([servicesOf(spans), stderr], [['process kafka-otel', 'process own'], ''])
})

test("a backlog fits the stock queue of the application's SDK, and a limit that is set holds", IN_CI, async (t) => {
  const count = async (records, env) => {
    const source = `${IMPORT_SDK} const sdk = startOwn()
      for (let n = 0; n < ${records}; n++) handle(() => n % 100 || trace.getTracer('app').startSpan('own').end())
      await sdk.shutdown()`
    return (await runPreloaded(t, source, { env: { ...TRACES_ONLY, ...env } })).spans.length
  }
  const counts = await Promise.all([count(20_000), count(3000, { OTEL_BSP_MAX_QUEUE_SIZE: '2048' })])
  assert.deepEqual(counts, [20_200, 2048 + 512])
})

test("the service is named by its entry's package.json, unless a variable names it", async (t) => {
  const [folder, receiver] = [scratchFolder(), await startReceiver()]
  t.after(receiver.stop)
  mkdirSync(join(folder, 'dist'))
  writeFileSync(join(folder, 'package.json'), '{ "name": "@shop/billing" }')
  writeFileSync(join(folder, 'dist/package.json'), '{ "type": "commonjs" }')
  const entry = join(folder, 'dist/main.js')
  writeFileSync(
    entry,
    `require(${JSON.stringify(root)}).traceProducer({ send() {} }).send({ topic: 't', messages: [{ value: 'v' }] })`,
  )
  for (const env of [{}, { OTEL_RESOURCE_ATTRIBUTES: 'service.name=named' }])
    await succeed(process.execPath, ['--import', 'kafka-otel/register', entry], {
      env: { OTEL_EXPORTER_OTLP_ENDPOINT: receiver.endpoint, ...env },
    })
  assert.deepEqual(servicesOf(receiver.spans()), ['send @shop/billing', 'send named'])
})

test('a client whose source comes from a loader is traced', async (t) => {
  const loader = `import { readFileSync } from 'node:fs'
    export async function load(url, context, next) {
      const loaded = await next(url, context)
      return url.includes('/kafkajs/') && loaded.format === 'commonjs' ? { ...loaded, source: readFileSync(new URL(url)) } : loaded
    }`
  const source = `(await import('node:module')).register(${JSON.stringify(`data:text/javascript,${encodeURIComponent(loader)}`)})
    const { Kafka } = (await import('kafkajs')).default
    await new Kafka({ brokers: [], logLevel: 0 }).producer().send({ topic: 'out', messages: [{ value: 'v' }] }).catch(() => {})`
  const { spans, stderr } = await runPreloaded(t, source)
  assert.equal(spans.length, 1, stderr)
})

for (const [name, source, env, pattern] of [
  [
    'a variable that comes after the first use',
    "handle(); process.env.KAFKA_OTEL_CAPTURE_KEY = 'false'",
    {},
    /KAFKA_OTEL_CAPTURE_KEY came after/,
  ],
  [
    'a hook that throws',
    "for (const n of [1, 2]) await traceProducer(fakeProducer(), { shouldInject() { throw new Error('no') } }).send({ topic: 't', messages: [{ value: 'v' }] })",
    {},
    /the shouldInject hook threw, which is taken as false/,
  ],
  ['a configuration file', 'handle()', { OTEL_CONFIG_FILE: 'otel.yaml' }, /OTEL_CONFIG_FILE is not read/],
  [
    'a sampler that drops a sampled record',
    'for (const n of [1, 2]) handle(undefined, { traceparent: traceparent(n) })',
    { OTEL_TRACES_SAMPLER: 'always_off' },
    /dropped a record that arrived sampled/,
  ],
  [
    'an instrumentation that is not installed',
    '',
    { KAFKA_OTEL_INSTRUMENT: 'mysql2' },
    /Run: npm install @opentelemetry\/instrumentation-mysql2$/,
  ],
  [
    'an outbox row that is written in no span',
    "(await import('kafka-otel')).injectContext()",
    {},
    /no active span.*KAFKA_OTEL_INSTRUMENT=http/,
  ],
]) {
  test(`one warning for ${name}`, async (t) => {
    const { code, warnings } = await runPreloaded(t, source, { env })
    assert.deepEqual([code, warnings.length], [0, 1], warnings.join('\n'))
    assert.match(warnings[0], pattern)
  })
}

test('OTEL_LOG_LEVEL turns diag on', async (t) => {
  const source = "deliver(record({}), () => {}, { attributes() { throw new Error('no') } })"
  assert.match(
    (await runPreloaded(t, source, { env: { OTEL_LOG_LEVEL: 'ERROR' } })).stderr,
    /the attributes hook failed/,
  )
})

test('each worker of a cluster serves its metrics on a port of its own', async (t) => {
  const [port] = await freePorts(1)
  const exec = join(scratchFolder(), 'worker.cjs')
  writeFileSync(
    exec,
    `require(${JSON.stringify(root)}).traceProducer({ send() {} }).send({ topic: process.env.TOPIC, messages: [{ value: 'v' }] })`,
  )
  const source = `import cluster from 'node:cluster'
    cluster.setupPrimary({ exec: ${JSON.stringify(exec)}, execArgv: ['--import', 'kafka-otel/register'], silent: true })
    for (const TOPIC of ['first', 'second']) {
      let said = ''
      for await (const text of cluster.fork({ TOPIC, KAFKA_OTEL_DEBUG: 'true' }).process.stderr.iterator({ destroyOnReturn: false }))
        if (/served at .*\\n/.test((said += text))) break
      for (const scrape of [1, 2]) {
        const answer = await fetch('http://' + /served at (.*)/.exec(said)[1], { headers: { connection: 'close' } })
        console.log(/first|second/.exec(await answer.text())[0])
      }
    }
    cluster.disconnect()`
  const env = {
    OTEL_METRICS_EXPORTER: 'prometheus',
    OTEL_EXPORTER_PROMETHEUS_HOST: '127.0.0.1',
    OTEL_EXPORTER_PROMETHEUS_PORT: port,
  }
  const { code, stdout, stderr } = await runPreloaded(t, source, { env })
  assert.deepEqual([code, stdout], [0, 'first\nfirst\nsecond\nsecond\n'], stderr)
})

test('a fork of kafkajs under another name is traced', async (t) => {
  const fork = join(scratchFolder(), 'node_modules/events-client')
  mkdirSync(fork, { recursive: true })
  cpSync(join(root, 'node_modules/kafkajs'), fork, { recursive: true })
  const source = `const { Kafka } = (await import(${JSON.stringify(join(fork, 'index.js'))})).default
    await new Kafka({ brokers: [], logLevel: 0 }).producer().send({ topic: 'out', messages: [{ value: 'v' }] }).catch(() => {})`
  assert.deepEqual(
    (await runPreloaded(t, source)).spans.map(({ name }) => name),
    ['send out'],
  )
})
