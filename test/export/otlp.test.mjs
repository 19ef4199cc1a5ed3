// gRPC's addresses and hold on the process, the parts of a collection, and what is said of a refusal.
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { createServer } from 'node:net'
import { test } from 'node:test'
import { startGrpcReceiver, startReceiver } from '../../scripts/services/otlp-receiver.mjs'
import { lossIn, runService } from '../support/services.mjs'

const run = (t, { env, ...more }) => runService(t, { ...more, env: { OTEL_NODE_RESOURCE_DETECTORS: 'env', ...env } })
const overGrpc = (endpoint) => ({ OTEL_EXPORTER_OTLP_PROTOCOL: 'grpc', OTEL_EXPORTER_OTLP_ENDPOINT: endpoint })

async function silentServer(t) {
  const server = createServer((socket) => socket.on('error', () => {}).resume())
  await once(server.listen(0, '127.0.0.1'), 'listening')
  t.after(() => server.close())
  return `127.0.0.1:${server.address().port}`
}

test('gRPC takes grpc://host:port, and an address range in no_proxy', async (t) => {
  const grpc = await startGrpcReceiver()
  t.after(grpc.stop)
  const proxies = { grpc_proxy: `http://${await silentServer(t)}`, no_proxy: '127.0.0.0/8' }
  const env = { ...overGrpc(grpc.endpoint.replace('http', 'grpc')), OTEL_EXPORTER_OTLP_INSECURE: 'true', ...proxies }
  assert.deepEqual([(await run(t, { env })).warnings, grpc.spans().length], [[], 1])
})

test('a gRPC handshake that hangs does not hold the process', async (t) => {
  const env = { ...overGrpc(`https://${await silentServer(t)}`), OTEL_BSP_SCHEDULE_DELAY: '0' }
  const ending = `await new Promise((resolve) => setTimeout(resolve, 700))
    setTimeout(() => (console.log('held'), process.exit()), 3000).unref()`
  const { stdout, warnings } = await run(t, { env, ending })
  assert.deepEqual([stdout, warnings.length, lossIn(warnings, /still unsent at exit/)], ['', 1, 1])
})

test("a thread that is slow to start does not use up the last send's time", async (t) => {
  const before = `import threads from 'node:worker_threads'
    threads.Worker = class extends threads.Worker {
      constructor(program, options) {
        super('Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2000);' + program, options)
      }
    }`
  const { spans, warnings } = await run(t, { before, ending: 'process.exit()' })
  assert.deepEqual([spans.length, warnings], [1, []])
})

test('OTEL_BSP_EXPORT_TIMEOUT limits the wait for spans', async (t) => {
  const ending = `const late = new Promise((resolve) => setTimeout(resolve, 2000, 'late').unref())
    console.log(await Promise.race([tracing.shutdown(), late]))`
  const env = { OTEL_BSP_EXPORT_TIMEOUT: '300' }
  assert.equal((await run(t, { env, ending, onBody: () => new Promise(() => {}) })).stdout, 'undefined\n')
})

for (const [status, type, answer, said] of [
  [403, 'application/x-protobuf', '\x08\x07\x12\x0fbad key hunter2', /\(HTTP 403: bad key \*\*\*\)/],
  [403, 'application/json', '{"message":"bad key hunter2"}', /\(HTTP 403: bad key \*\*\*\)/],
  [401, 'text/plain', 'no\ntenant\n', /\(HTTP 401: no tenant\)/],
  [404, 'text/html', '<p>', /HTTP 404: check the path in OTEL_EXPORTER_OTLP_ENDPOINT/],
]) {
  test(`a ${status} in ${type} is explained`, async (t) => {
    const onBody = (_, __, response) => response.writeHead(status, { 'content-type': type }).end(answer)
    const { warnings } = await run(t, { onBody, env: { OTEL_EXPORTER_OTLP_HEADERS: 'api-key=hunter2' } })
    assert.equal(lossIn(warnings, said), 1, warnings.join())
  })
}

test('HTTP that is sent to a gRPC port names the variable', async (t) => {
  const grpc = await startGrpcReceiver()
  t.after(grpc.stop)
  const { warnings } = await run(t, { env: { OTEL_EXPORTER_OTLP_ENDPOINT: grpc.endpoint }, ending: '' })
  assert.match(warnings.join(), /set OTEL_EXPORTER_OTLP_PROTOCOL=grpc/)
})

test('a header with a colon is named by its variable, and the others are sent', async (t) => {
  const tenants = []
  const env = { OTEL_EXPORTER_OTLP_HEADERS: 'tenant=a,Authorization: Bearer hunter2' }
  const { warnings } = await run(t, { env, onBody: (_, { headers }) => tenants.push(headers.tenant) })
  assert.match(warnings.join(), /^kafka-otel: OTEL_EXPORTER_OTLP_HEADERS must be (?!.*hunter2)/)
  assert.deepEqual(tenants, ['a'])
})

/** Records one value in each of `series` series of a histogram. */
async function runMetered(t, series, onMetrics, more) {
  const receiver = await startReceiver({ onMetrics })
  t.after(receiver.stop)
  const body = `const sizes = metrics.getMeter('m').createHistogram('sizes')
    for (let n = 0; n < ${series}; n++) sizes.record(1, { n, padding: 'x'.repeat(1000) })`
  const env = {
    OTEL_METRICS_EXPORTER: 'otlp',
    OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json',
    OTEL_EXPORTER_OTLP_ENDPOINT: receiver.endpoint,
    ...more,
  }
  const { warnings } = await run(t, { before: "import { metrics } from '@opentelemetry/api'", body, env })
  return { warnings, bodies: receiver.metricBodies }
}
const metricIn = (body) => JSON.parse(body).resourceMetrics[0].scopeMetrics[0].metrics[0]

test('a large collection goes in parts under 1 MiB, and in smaller ones on 413', async (t) => {
  const [sizes, points] = [[], []]
  const { warnings } = await runMetered(t, 2000, (body, _, response) => {
    sizes.push(body.length)
    if (body.length > 500_000) return response.writeHead(413).end()
    points.push(...metricIn(body).histogram.dataPoints.map(({ attributes }) => attributes[0].value.intValue))
  })
  assert.deepEqual([points.length, new Set(points).size, warnings], [2000, 2000, []])
  assert.ok(Math.max(...sizes) < 2 ** 20 && Math.max(...sizes) > 500_000)
})

test('points that a 200 rejects are reported', async (t) => {
  const answer = '{"partialSuccess":{"rejectedDataPoints":"2","errorMessage":"old"}}'
  const { warnings } = await runMetered(t, 3, (_, __, response) => response.writeHead(200).end(answer))
  assert.match(warnings.join(), /rejected 2 of the points, saying "old"/)
})

test('the variable for the default aggregation makes histograms exponential', async (t) => {
  const env = { OTEL_EXPORTER_OTLP_METRICS_DEFAULT_HISTOGRAM_AGGREGATION: 'base2_exponential_bucket_histogram' }
  const { bodies } = await runMetered(t, 1, undefined, env)
  assert.equal(metricIn(bodies[0]).exponentialHistogram.dataPoints.length, 1)
})
