// Beside the things that ordinary services have, the preload works or says why not.
import assert from 'node:assert/strict'
import { cpSync, mkdirSync, writeFileSync } from 'node:fs'
import { hostname } from 'node:os'
import { join } from 'node:path'
import { test } from 'node:test'
import { root } from '../../scripts/project.mjs'
import { freePorts } from '../../scripts/services/server.mjs'
import { scratchFolder } from '../support/programs.mjs'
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

const OWN_SDK =
  "const { NodeSDK } = await import('@opentelemetry/sdk-node'); new NodeSDK({ instrumentations: [] }).start()"
const TRACES_ONLY = { OTEL_METRICS_EXPORTER: 'none', OTEL_LOGS_EXPORTER: 'none', OTEL_NODE_RESOURCE_DETECTORS: 'env' }

for (const [name, source, env, pattern] of [
  [
    'a variable that comes after the first use',
    "handle(); process.env.KAFKA_OTEL_CAPTURE_KEY = 'false'",
    {},
    /KAFKA_OTEL_CAPTURE_KEY came after/,
  ],
  [
    'an SDK that starts after the first client',
    `handle(); ${OWN_SDK}`,
    TRACES_ONLY,
    /own SDK started after the preload's/,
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

test('a worker of a cluster that serves metrics points to OTLP', async (t) => {
  const [port] = await freePorts(1)
  const exec = join(scratchFolder(), 'worker.cjs')
  writeFileSync(exec, `require(${JSON.stringify(root)}).extractContext({}); process.exit()`)
  const source = `import cluster from 'node:cluster'
    cluster.setupPrimary({ exec: ${JSON.stringify(exec)}, execArgv: ['--import', 'kafka-otel/register'] })
    cluster.fork()`
  const env = {
    OTEL_METRICS_EXPORTER: 'prometheus',
    OTEL_EXPORTER_PROMETHEUS_HOST: '127.0.0.1',
    OTEL_EXPORTER_PROMETHEUS_PORT: port,
  }
  assert.match(
    (await runPreloaded(t, source, { env })).warnings.join(),
    /each scrape reads another.*OTEL_METRICS_EXPORTER=otlp/,
  )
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
