import assert from 'node:assert/strict'
import { test } from 'node:test'
import { otlpSpanProcessor, startTracing } from 'kafka-otel/node'
import { isJson } from '../../scripts/services/otlp-schema.mjs'
import { freePorts } from '../../scripts/services/server.mjs'
import { traceparent } from '../support/fakes.mjs'
import { runService } from '../support/services.mjs'

test('shutdown flushes, and options win over the environment', async (t) => {
  const options = ({ endpoint }) =>
    `{ serviceName: 'given', endpoint: '${endpoint}', protocol: 'http/protobuf', sampler: { shouldSample: () => ({ decision: 2 }) } }`
  const env = {
    OTEL_SERVICE_NAME: 'other',
    OTEL_TRACES_SAMPLER: 'always_off',
    OTEL_EXPORTER_OTLP_ENDPOINT: '',
    OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json',
  }
  const { spans, warnings, bodies } = await runService(t, { options, env })
  assert.deepEqual(
    [spans.map(({ service, name }) => [service, name]), warnings, bodies.map(isJson)],
    [[['given', 'process orders']], [], [false]],
  )
})

test('by default it exports protobuf and no metrics, and flushes when the event loop empties', async (t) => {
  const { spans, bodies, metricBodies, warnings } = await runService(t, { ending: '' })
  assert.deepEqual([spans.length, bodies.map(isJson), metricBodies, warnings], [1, [false], [], []])
})

test('forceFlush exports at once, as often as it is called; process.exit sends what is left', async (t) => {
  const body = `for (let n = 0; n < 5; n++) { deliver(record({}), () => {}); if (n < 2) await tracing.forceFlush() }`
  const { bodies, warnings } = await runService(t, { body, ending: 'process.exit()' })
  assert.deepEqual([bodies.length, warnings], [3, []])
})

test("a sampler of the application's sees a span's attributes and links, and the span is the same without one", async (t) => {
  const shouldSample = `(_, __, ___, ____, attributes, links) =>
    (console.log(attributes['messaging.operation.name'], attributes.tenant, links.length), { decision: 2 })`
  const body = "deliver(record({ traceparent: traceparent(1) }), () => {}, { attributes: () => ({ tenant: 'a' }) })"
  const [own, stock] = await Promise.all(
    [`{ sampler: { shouldSample: ${shouldSample} } }`, '{}'].map((options) => runService(t, { options, body })),
  )
  const shapeOf = ({ spans: [{ kind, attributes, links }] }) => [
    kind,
    Object.keys(attributes),
    attributes.tenant,
    links,
  ]
  assert.deepEqual([own.stdout, shapeOf(stock)], ['process a 1\n', shapeOf(own)])
})

test('OTEL_* variables are honoured', async (t) => {
  const env = {
    OTEL_SERVICE_NAME: 'billing',
    OTEL_RESOURCE_ATTRIBUTES: 'team=a',
    OTEL_ATTRIBUTE_VALUE_LENGTH_LIMIT: '3',
    OTEL_NODE_RESOURCE_DETECTORS: 'process',
  }
  const [span] = (await runService(t, { env })).spans
  assert.deepEqual(
    [
      span.service,
      span.resource.team,
      span.resource['process.runtime.name'],
      span.attributes['messaging.destination.name'],
    ],
    ['billing', 'a', 'nodejs', 'ord'],
  )
  const none = [
    { OTEL_TRACES_SAMPLER: 'always_off' },
    { OTEL_TRACES_SAMPLER: 'parentbased_traceidratio', OTEL_TRACES_SAMPLER_ARG: '0' },
    { OTEL_SDK_DISABLED: 'TRUE' },
    { OTEL_TRACES_EXPORTER: 'none' },
  ]
  for (const { spans, warnings } of await Promise.all(none.map((given) => runService(t, { env: given })))) {
    assert.deepEqual([spans, warnings], [[], []])
  }
  const both = await runService(t, { env: { OTEL_TRACES_EXPORTER: 'console, otlp' } })
  assert.deepEqual([both.spans.length, both.stdout.includes("name: 'process orders'")], [1, true])
})

test('headers and gzip come from the variables, and the endpoint for traces is taken as it is', async (t) => {
  const seen = []
  const env = ({ endpoint }) => ({
    OTEL_EXPORTER_OTLP_ENDPOINT: `${endpoint}/elsewhere`,
    OTEL_EXPORTER_OTLP_TRACES_ENDPOINT: `${endpoint}/v1/traces`,
    OTEL_EXPORTER_OTLP_HEADERS: 'api-key=a%20b',
    OTEL_EXPORTER_OTLP_COMPRESSION: 'gzip',
  })
  await runService(t, {
    env,
    onBody: (body, { headers }) => seen.push([headers['api-key'], headers['content-encoding'], isJson(body)]),
  })
  assert.deepEqual(seen, [['a b', 'gzip', false]])
})

test('a bad value gets one warning that names its variable, and the default', async (t) => {
  for (const bad of [
    {
      OTEL_BSP_MAX_EXPORT_BATCH_SIZE: '0',
      OTEL_BSP_MAX_QUEUE_SIZE: 'many',
      OTEL_BSP_SCHEDULE_DELAY: '-5',
      OTEL_EXPORTER_OTLP_TRACES_ENDPOINT: 'user:secret@localhost:4318',
      OTEL_TRACES_SAMPLER_ARG: '0,1',
      OTEL_EXPORTER_OTLP_PROTOCOL: 'http',
      OTEL_EXPORTER_OTLP_TIMEOUT: '10s',
      OTEL_EXPORTER_OTLP_COMPRESSION: 'zstd',
      OTEL_EXPORTER_OTLP_CERTIFICATE: '/no/such.pem',
      OTEL_SPAN_LINK_COUNT_LIMIT: '1.5',
      OTEL_SDK_DISABLED: 'yes',
      OTEL_PROPAGATORS: 'tracecontext,xray',
      OTEL_METRICS_EXPORTER: 'statsd',
    },
    {
      OTEL_BSP_MAX_EXPORT_BATCH_SIZE: '-1',
      OTEL_TRACES_SAMPLER_ARG: '10',
      OTEL_TRACES_SAMPLER: 'ratio',
      OTEL_TRACES_EXPORTER: 'jaeger',
    },
  ]) {
    const { spans, warnings } = await runService(t, {
      records: 20,
      env: { OTEL_TRACES_SAMPLER: 'traceidratio', ...bad },
    })
    assert.deepEqual(
      [spans.length, warnings.map((line) => /OTEL_\w+/.exec(line)[0]).sort()],
      [20, Object.keys(bad).sort()],
    )
    assert.doesNotMatch(warnings.join(), /secret/)
  }
})

/** Prints the headers of a send inside the handler of a record with a context. */
const relay = (headers) => `
  const client = fakeProducer()
  const messages = [{ value: 'v' }, { value: 'v', headers: { traceparent: 'as it came' } }]
  await deliver(record(${JSON.stringify(headers)}), () => traceProducer(client).send({ topic: 'out', messages }))
  console.log(JSON.stringify(client.sent.map(({ headers }) => headers ?? null)))`
const arrived = { traceparent: traceparent(7), tracestate: 'a=1', baggage: 'user=1' }

test('OTEL_PROPAGATORS takes the propagators that sdk-node has', async (t) => {
  const body = relay({ b3: `${'7'.repeat(32)}-${'7'.repeat(16)}-1` })
  const { stdout, warnings } = await runService(t, { body, env: { OTEL_PROPAGATORS: 'tracecontext,B3,b3multi' } })
  const [sent] = JSON.parse(stdout)
  assert.deepEqual([sent.b3.slice(0, 32), sent['x-b3-traceid'], warnings], ['7'.repeat(32), '7'.repeat(32), []])
})

test('OTEL_PROPAGATORS=none: spans are made, and no trace header is read or written', async (t) => {
  const { stdout, spans } = await runService(t, { body: relay(arrived), env: { OTEL_PROPAGATORS: 'none' } })
  assert.deepEqual(JSON.parse(stdout), [null, { traceparent: 'as it came' }])
  const processed = spans.find(({ name }) => name === 'process orders')
  assert.deepEqual(
    [processed.parentSpanId, processed.links, new Set(spans.map(({ traceId }) => traceId)).size],
    [undefined, [], 1],
  )
})

test("OTEL_SDK_DISABLED=true: a consumed record's context still passes on to its sends", async (t) => {
  const { stdout, spans } = await runService(t, { body: relay(arrived), env: { OTEL_SDK_DISABLED: 'true' } })
  assert.deepEqual([JSON.parse(stdout), spans], [[arrived, arrived], []])
})

test('links follow OTEL_SPAN_LINK_COUNT_LIMIT, down and up', async (t) => {
  const body = `deliverBatch(batchOf(Array.from({ length: 300 }, (_, n) => ({ traceparent: traceparent(n + 1, n < 290 ? '00' : '01') }))), () => {})`
  for (const limit of [32, 200]) {
    const [{ links, attributes }, ...others] = (
      await runService(t, { body, env: { OTEL_SPAN_LINK_COUNT_LIMIT: limit, KAFKA_OTEL_RECORD_SPANS: 'false' } })
    ).spans
    assert.deepEqual(
      [links.length, links.filter(({ flags }) => flags & 1).length, attributes['kafka_otel.links.dropped'], others],
      [limit, 10, 300 - limit, []],
    )
  }
})

test('metrics go out over OTLP when the option or the variable asks for them', async (t) => {
  for (const more of [{ options: '{ metrics: true }' }, { env: { OTEL_METRICS_EXPORTER: 'otlp' }, ending: '' }]) {
    const env = { OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json', ...more.env }
    const { metricBodies, warnings } = await runService(t, { records: 3, ...more, env })
    const [{ resource, scopeMetrics }] = JSON.parse(metricBodies.at(-1)).resourceMetrics
    const { sum } = scopeMetrics[0].metrics.find(({ name }) => name === 'messaging.client.consumed.messages')
    assert.deepEqual([sum.dataPoints.map(({ asDouble }) => asDouble), warnings], [[3], []])
    assert.ok(resource.attributes.some(({ key }) => key === 'service.instance.id'))
  }
  const off = await runService(t, { options: '{ metrics: false }', env: { OTEL_METRICS_EXPORTER: 'otlp' } })
  assert.deepEqual(off.metricBodies, [])
})

test('OTEL_METRICS_EXPORTER=prometheus serves them', async (t) => {
  const [port] = await freePorts(1)
  const env = {
    OTEL_METRICS_EXPORTER: 'prometheus',
    OTEL_EXPORTER_PROMETHEUS_HOST: '127.0.0.1',
    OTEL_EXPORTER_PROMETHEUS_PORT: port,
  }
  const ending = `await tracing.forceFlush(); console.log(await (await fetch('http://127.0.0.1:${port}/metrics')).text())`
  assert.match(
    (await runService(t, { records: 3, env, ending })).stdout,
    /^messaging_client_consumed_messages_total\{.*\} 3$/m,
  )
})

test('a registered provider is never replaced', async (t) => {
  const before = `
    import { trace } from '@opentelemetry/api'
    import { TracerProvider } from '@opentelemetry/sdk-trace'
    trace.setGlobalTracerProvider(new TracerProvider({ spanProcessors: [{ onStart() {}, onEnd: () => console.error('theirs') }] }))`
  const { spans, warnings } = await runService(t, { before })
  assert.deepEqual([spans, warnings[1]], [[], 'theirs'])
  assert.match(warnings[0], /registered already/)
})

test('bad options fail at once', () => {
  assert.throws(() => startTracing({ endpoint: 'localhost:4318' }), /option endpoint must be an http/)
  assert.throws(() => startTracing({ service: 'a' }), /unknown option service/)
  assert.throws(() => startTracing({ protocol: 'http' }), /option protocol must be 'http\/protobuf' or/)
  assert.throws(() => otlpSpanProcessor({ headers: { a: 1 } }), /option headers must be an object of strings/)
})
