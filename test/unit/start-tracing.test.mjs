import assert from 'node:assert/strict'
import { test } from 'node:test'
import { startTracing } from 'kafka-otel/node'
import { startReceiver } from '../../scripts/services/otlp-receiver.mjs'
import { inline, succeed } from '../support/programs.mjs'

/** Runs a service that handles `records` without a turn of the event loop, and shuts down. */
async function runService(t, { options = () => '{}', env, records = 1, before = '', body, down = false }) {
  const receiver = await startReceiver()
  if (down) await receiver.stop()
  else t.after(receiver.stop)
  const source = `
    import { batchOf, deliver, deliverBatch, record, traceparent } from './test/support/fakes.mjs'
    import { startTracing } from 'kafka-otel/node'
    ${before}
    const tracing = startTracing(${options(receiver)})
    ${body ?? `for (let n = 0; n < ${records}; n++) deliver(record({}), () => {})`}
    await Promise.all([tracing.shutdown(), tracing.shutdown()])`
  const { stderr } = await succeed(...inline(source), {
    env: { OTEL_EXPORTER_OTLP_ENDPOINT: receiver.endpoint, ...env },
  })
  return { spans: receiver.spans(), bodies: receiver.bodies, warnings: stderr.split('\n').filter(Boolean) }
}

test('shutdown flushes, and options win over the environment', async (t) => {
  const options = ({ endpoint }) =>
    `{ serviceName: 'given', endpoint: '${endpoint}', sampler: { shouldSample: () => ({ decision: 2 }) } }`
  const env = { OTEL_SERVICE_NAME: 'other', OTEL_TRACES_SAMPLER: 'always_off', OTEL_EXPORTER_OTLP_ENDPOINT: '' }
  const { spans, warnings } = await runService(t, { options, env })
  assert.deepEqual([spans.map(({ service, name }) => [service, name]), warnings], [[['given', 'process orders']], []])
})

test('OTEL_* variables are honoured', async (t) => {
  const { spans } = await runService(t, { env: { OTEL_SERVICE_NAME: 'billing', OTEL_RESOURCE_ATTRIBUTES: 'team=a' } })
  assert.deepEqual([spans[0].service, spans[0].resource.team], ['billing', 'a'])
  for (const env of [
    { OTEL_TRACES_SAMPLER: 'always_off' },
    { OTEL_SDK_DISABLED: 'true' },
    { OTEL_TRACES_EXPORTER: 'none' },
  ]) {
    assert.deepEqual((await runService(t, { env })).spans, [])
  }
  assert.match(
    (await runService(t, { env: { OTEL_PROPAGATORS: 'baggage,b3' } })).warnings.join(),
    /'b3' is not built in/,
  )
})

test('a registered provider is never replaced', async (t) => {
  const before = `
    import { NodeTracerProvider } from '@opentelemetry/sdk-trace-node'
    new NodeTracerProvider({ spanProcessors: [{ onStart() {}, onEnd: () => console.error('theirs') }] }).register()`
  const { spans, warnings } = await runService(t, { before })
  assert.deepEqual([spans, warnings[1]], [[], 'theirs'])
  assert.match(warnings[0], /registered already/)
})

test('a consumer that catches up on 30,000 records in one turn loses no span', async (t) => {
  const { spans, warnings } = await runService(t, { records: 30_000 })
  assert.deepEqual([spans.length, warnings], [30_000, []])
})

test('spans with many links are split into requests that a collector accepts', async (t) => {
  const body =
    'deliverBatch(batchOf(Array.from({ length: 30_000 }, (_, n) => ({ traceparent: traceparent(n + 1) }))), () => {})'
  const { spans, bodies } = await runService(t, { body })
  assert.deepEqual([spans.flatMap(({ links }) => links).length, bodies.length], [30_000, 4])
})

test('a full queue is reported in two lines, with the exact count', async (t) => {
  const { spans, warnings } = await runService(t, { records: 1000, env: { OTEL_BSP_MAX_QUEUE_SIZE: '100' } })
  assert.equal(warnings.length, 2)
  assert.match(warnings[1], new RegExp(`${1000 - spans.length} spans dropped so far: the export queue is full`))
})

test('an unreachable endpoint is reported without flooding, and the service ends well', async (t) => {
  const env = { OTEL_EXPORTER_OTLP_TIMEOUT: '200', OTEL_BSP_MAX_EXPORT_BATCH_SIZE: '10' }
  const { warnings } = await runService(t, { records: 500, env, down: true })
  assert.equal(warnings.length, 2)
  assert.match(
    warnings[1],
    /500 spans dropped so far: cannot export to http:\/\/127\.0\.0\.1:\d+ \(connect ECONNREFUSED/,
  )
})

test('bad options fail at once', () => {
  assert.throws(() => startTracing({ endpoint: 'localhost:4318' }), /option endpoint must be an http/)
  assert.throws(() => startTracing({ service: 'a' }), /unknown option service/)
})
