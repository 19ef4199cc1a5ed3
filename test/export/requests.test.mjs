// When spans leave, where they go, and what goes with them.
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { createServer } from 'node:http2'
import { test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { runService } from '../support/services.mjs'

test('a quiet service exports on a timer, long before it ends', async (t) => {
  // The service waits for the request and is then killed, which leaves it no last flush.
  const before = "import { subscribe } from 'node:diagnostics_channel'"
  const ending = `const giveUp = setTimeout(() => console.log('never'), 5000)
    subscribe('http.client.response.finish', () => clearTimeout(giveUp))`
  const { spans, stdout } = await runService(t, { before, ending, env: { OTEL_BSP_SCHEDULE_DELAY: '50' } })
  assert.deepEqual([spans.length, stdout], [1, ''])
})

test('a span that records and is not sampled stays in the process', async (t) => {
  const { spans, warnings } = await runService(t, { options: '{ sampler: { shouldSample: () => ({ decision: 1 }) } }' })
  assert.deepEqual([spans, warnings], [[], []])
})

test('at most eight requests are under way at once', async (t) => {
  let [open, most, all] = [0, 0, 0]
  async function onBody() {
    most = Math.max(most, ++open)
    await sleep(200)
    open--
    all++
  }
  await runService(t, { records: 24, onBody, env: { OTEL_BSP_MAX_EXPORT_BATCH_SIZE: '1' } })
  assert.deepEqual([most <= 8 && most > 1, all], [true, 24])
})

test('the export is made with tracing suppressed', async (t) => {
  const before = `
    import { subscribe } from 'node:diagnostics_channel'
    import { context } from '@opentelemetry/api'
    import { isTracingSuppressed } from '@opentelemetry/core'
    subscribe('http.client.request.start', () => console.log(isTracingSuppressed(context.active())))`
  assert.equal((await runService(t, { before })).stdout, 'true\n')
})

test('an endpoint that ends in /v1/traces is taken as it is', async (t) => {
  const { spans } = await runService(t, { options: ({ endpoint }) => `{ endpoint: '${endpoint}/v1/traces' }` })
  assert.equal(spans.length, 1)
})

test("gRPC sends the option's headers beside the variable's", async (t) => {
  const seen = []
  const server = createServer().on('stream', (stream, headers) => {
    seen.push([headers.tenant, headers['api-key']])
    stream.resume().respond({ 'content-type': 'application/grpc' }, { waitForTrailers: true })
    stream.on('wantTrailers', () => stream.sendTrailers({ 'grpc-status': '0' })).end(Buffer.alloc(5))
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  t.after(() => server.close())
  const before = `
    import { TracerProvider } from '@opentelemetry/sdk-trace'
    import { otlpSpanProcessor } from 'kafka-otel/node'`
  const body = `
    const endpoint = 'http://127.0.0.1:${server.address().port}'
    const processor = otlpSpanProcessor({ endpoint, protocol: 'grpc', headers: { tenant: 'a' } })
    new TracerProvider({ spanProcessors: [processor] }).getTracer('t').startSpan('s').end()
    await processor.shutdown()`
  const { warnings } = await runService(t, { before, body, env: { OTEL_EXPORTER_OTLP_HEADERS: 'api-key=k' } })
  assert.deepEqual([seen, warnings], [[['a', 'k']], []])
})

test('only the first disconnect waits for a collector that does not answer', async (t) => {
  const before = "import { KafkaInstrumentation } from 'kafka-otel/instrumentation'; new KafkaInstrumentation()"
  const body = `for (let n = 0; n < 3; n++) {
    const producer = traceProducer(fakeProducer())
    await producer.send({ topic: 'out', messages: [{ value: 'v' }] })
    console.log(await Promise.race([producer.disconnect().then(() => 'at once'), new Promise((resolve) => setTimeout(resolve, 1000, 'waits'))]))
    if (n === 0) await new Promise((resolve) => setTimeout(resolve, 1200))
  }`
  const { stdout } = await runService(t, {
    before,
    body,
    ending: 'process.exit()',
    onBody: () => new Promise(() => {}),
  })
  assert.equal(stdout, 'waits\nat once\nat once\n')
})
