// The service carries on in bounded memory, and every span that is lost is counted.
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { createServer } from 'node:http2'
import { test } from 'node:test'
import { spansIn } from '../../scripts/services/otlp-receiver.mjs'
import { countSpans } from '../../scripts/services/otlp-schema.mjs'
import { IN_CI } from '../support/ci.mjs'
import { lossIn, runService } from '../support/services.mjs'

const MIB = 2 ** 20
const total = (bodies) => bodies.reduce((sum, body) => sum + countSpans(body), 0)
const failures = (count, message) =>
  `for (let n = 0; n < ${count}; n++) try { deliver(record({}, { offset: String(n) }), () => { throw new Error(${message}) }) } catch {}`

for (const protocol of ['http/json', 'http/protobuf']) {
  const run = (t, more) => runService(t, { ...more, env: { OTEL_EXPORTER_OTLP_PROTOCOL: protocol, ...more.env } })

  test(
    `${protocol}: a burst of failures with long messages arrives whole, in requests under 1 MiB`,
    IN_CI,
    async (t) => {
      const { bodies, warnings } = await run(t, { body: failures(8192, "'x'.repeat(1500)") })
      assert.deepEqual([total(bodies), bodies.filter(({ length }) => length >= MIB).length, warnings], [8192, 0, []])
    },
  )

  test(`${protocol}: a request is split on 413, down to the one span that cannot pass`, async (t) => {
    const names = []
    const onBody = (body, _, response) =>
      body.length > 20_000 ? response.writeHead(413).end() : names.push(...spansIn(body).map(({ name }) => name))
    const before = "import { trace } from '@opentelemetry/api'"
    const body = `for (let n = 0; n < 500; n++) trace.getTracer('t' + n % 3).startSpan(n === 77 ? 'x'.repeat(30_000) : 'span ' + n).end()`
    const { warnings } = await run(t, { before, body, onBody })
    assert.deepEqual([names.length, new Set(names).size, lossIn(warnings, /HTTP 413/)], [499, 499, 1])
  })

  test(`${protocol}: spans that a 200 rejects are counted, with the collector's reason`, async (t) => {
    const answer = protocol.endsWith('json')
      ? '{"partialSuccess":{"rejectedSpans":"100","errorMessage":"old"}}'
      : Buffer.from('0a0708641203' + Buffer.from('old').toString('hex'), 'hex')
    const { warnings } = await run(t, {
      records: 300,
      onBody: (_, __, response) => response.writeHead(200).end(answer),
    })
    assert.equal(warnings.length, 1)
    assert.match(warnings[0], /100 spans dropped so far: http:.* rejected them, saying "old"/)
  })
}

test('a span that is larger than a request arrives with its texts cut', async (t) => {
  const body = "deliver(record({}), () => {}, { attributes: () => ({ large: 'x'.repeat(2e6) }) })"
  const { spans, warnings } = await runService(t, { body })
  assert.deepEqual([spans.map(({ attributes }) => attributes.large.length), warnings.length], [[16_384], 1])
})

test('a flood of huge spans fills the queue and no more, and what is dropped is counted', IN_CI, async (t) => {
  let received = 0
  const before = "import { randomBytes } from 'node:crypto'; const noise = randomBytes(25_000).toString('hex')"
  const ending = 'gc(); gc(); console.log(process.memoryUsage().arrayBuffers); await tracing.shutdown()'
  const onBody = (body) => (received += countSpans(body))
  const { warnings, stdout } = await runService(t, { before, body: failures(8192, 'noise'), ending, onBody })
  assert.equal(received + lossIn(warnings, /queue is full/), 8192)
  assert.ok(received > 400 && Number(stdout) < 80 * MIB, `${received} spans in ${stdout} bytes`)
})

test('spans with many links all arrive', IN_CI, async (t) => {
  const body =
    'deliverBatch(batchOf(Array.from({ length: 30_000 }, (_, n) => ({ traceparent: traceparent(n + 1) }))), () => {}, { recordSpans: false })'
  const { spans, bodies } = await runService(t, { body })
  assert.deepEqual(
    [spans.flatMap(({ links }) => links).length, bodies.some(({ length }) => length >= MIB)],
    [30_000, false],
  )
})

test('a full queue is reported in two lines, with the exact count', async (t) => {
  const { spans, warnings } = await runService(t, { records: 1000, env: { OTEL_BSP_MAX_QUEUE_SIZE: '100' } })
  assert.deepEqual([spans.length, warnings.length, lossIn(warnings, /the export queue is full/)], [100, 2, 900])
})

test('a Retry-After of an hour is honoured, and said', async (t) => {
  let requests = 0
  const onBody = (_, __, response) => (requests++, response.writeHead(429, { 'retry-after': '3600' }).end())
  const { warnings } = await runService(t, { onBody, env: { OTEL_EXPORTER_OTLP_TIMEOUT: '1500' } })
  assert.deepEqual([requests, lossIn(warnings, /HTTP 429; still unsent/)], [1, 1])
  assert.match(warnings[0], /\(HTTP 429\)\. They are kept/)
})

test('an endpoint that answers with a web page has not taken the spans', async (t) => {
  const onBody = (_, __, response) => response.writeHead(200).end('\n<!doctype html>')
  assert.equal(lossIn((await runService(t, { onBody })).warnings, /with a web page/), 1)
})

test('spans that trickle in while the collector is behind share a request', async (t) => {
  let release
  const released = new Promise((resolve) => (release = resolve))
  const body = `for (let n = 0; n < 40; n++) await new Promise((resolve) => setTimeout(resolve, 3, deliver(record({}), () => {})))
    await fetch(process.env.OTEL_EXPORTER_OTLP_ENDPOINT + '/v1/traces', { method: 'POST', body: '' })`
  const counts = []
  const onBody = (bytes) => (bytes.length === 0 ? release() : (counts.push(countSpans(bytes)), released))
  await runService(t, { body, onBody, env: { OTEL_BSP_SCHEDULE_DELAY: '0', OTEL_NODE_RESOURCE_DETECTORS: 'env' } })
  assert.deepEqual([counts.length, counts.reduce((sum, count) => sum + count)], [9, 40])
})

test('OTEL_BSP_EXPORT_TIMEOUT breaks off a request, which is then sent again', async (t) => {
  let requests = 0
  const onBody = () => (++requests === 1 ? new Promise(() => {}) : undefined)
  const ending = 'for (let n = 0; n < 10; n++) await tracing.forceFlush()'
  const env = {
    OTEL_NODE_RESOURCE_DETECTORS: 'env',
    OTEL_BSP_EXPORT_TIMEOUT: '500',
    OTEL_EXPORTER_OTLP_TIMEOUT: '600000',
  }
  const { warnings } = await runService(t, { onBody, ending, env })
  assert.deepEqual([requests > 1, warnings], [true, []])
})

const FAULTS = {
  'is unreachable': { down: true },
  'answers 503': { onBody: (_, __, response) => response.writeHead(503).end() },
  'never answers': { onBody: () => new Promise(() => {}) },
  'trickles its answer': {
    onBody(_, __, response) {
      const timer = setInterval(() => response.write(' '), 50)
      response
        .on('close', () => clearInterval(timer))
        .writeHead(200)
        .write(' ')
    },
  },
}

for (const [fault, collector] of Object.entries(FAULTS)) {
  const many = { records: 500, ...collector }
  const lost = (warnings) => lossIn(warnings, /still unsent/) + lossIn(warnings, /carries on/)

  test(`when the collector ${fault}, forceFlush and shutdown end before the export timeout does`, async (t) => {
    const env = {
      OTEL_EXPORTER_OTLP_TIMEOUT: '1000',
      OTEL_BSP_MAX_EXPORT_BATCH_SIZE: '10',
      OTEL_METRICS_EXPORTER: 'otlp',
    }
    // Timers fire in the order of their times, however slow the machine is.
    const ending = `for (const step of [tracing.forceFlush, tracing.shutdown]) {
      console.log(await Promise.race([step(), new Promise((resolve) => setTimeout(resolve, 1000, 'late').unref())]))
    }`
    const { stdout, warnings } = await runService(t, { ...many, env, ending })
    assert.deepEqual([stdout, lost(warnings)], ['undefined\nundefined\n', 500])
    assert.ok(warnings.length <= 4, warnings.join('\n'))
  })

  test(`when the collector ${fault}, a service that has nothing left to do ends without waiting it out`, async (t) => {
    const env = { OTEL_EXPORTER_OTLP_TIMEOUT: '600000', OTEL_BSP_SCHEDULE_DELAY: '0', OTEL_METRICS_EXPORTER: 'otlp' }
    const ending = `await new Promise((resolve) => setTimeout(resolve, 100))
      process.once('beforeExit', () => setTimeout(console.log, 4000, 'still running').unref())
      setTimeout(console.log, 6000, 'held by the export').unref()`
    const { stdout, warnings } = await runService(t, { ...many, env, ending })
    assert.deepEqual([stdout, lost(warnings)], ['', 500])
  })
}

test('over gRPC too, an unreachable collector costs only counted spans', IN_CI, async (t) => {
  const { warnings } = await runService(t, { records: 5, down: true, options: "{ protocol: 'grpc' }" })
  assert.equal(lossIn(warnings, /cannot export to http:\/\/127\.0\.0\.1:\d+ \(.*UNAVAILABLE/), 5)
})

test('a gRPC call that is never answered is broken off at exit', async (t) => {
  const server = createServer().on('stream', (stream) => stream.on('error', () => {}))
  await once(server.listen(0, '127.0.0.1'), 'listening')
  t.after(() => server.close())
  const env = {
    OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${server.address().port}`,
    OTEL_EXPORTER_OTLP_PROTOCOL: 'grpc',
    OTEL_EXPORTER_OTLP_TIMEOUT: '20000',
    OTEL_METRICS_EXPORTER: 'otlp',
  }
  const ending = "setTimeout(console.log, 10_000, 'held by the export').unref()"
  const { stdout, warnings } = await runService(t, { records: 5, env, ending })
  assert.deepEqual([stdout, lossIn(warnings, /still unsent/)], ['', 5])
})
