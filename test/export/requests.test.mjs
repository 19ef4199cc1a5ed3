// When spans leave, where they go, and what goes with them.
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { createServer, request } from 'node:http'
import { createServer as createSecureServer } from 'node:https'
import { connect } from 'node:net'
import { join } from 'node:path'
import { test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { startGrpcReceiver } from '../../scripts/services/otlp-receiver.mjs'
import { scratchFolder, succeed } from '../support/programs.mjs'
import { lossIn, runService } from '../support/services.mjs'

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
  const { endpoint, stop } = await startGrpcReceiver({
    onCall: (headers) => void seen.push([headers.tenant, headers['api-key']]),
  })
  t.after(stop)
  const before = `
    import { TracerProvider } from '@opentelemetry/sdk-trace'
    import { otlpSpanProcessor } from 'kafka-otel/node'`
  const body = `
    const endpoint = '${endpoint}'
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

const overGrpc = ({ endpoint }, more) => ({
  OTEL_EXPORTER_OTLP_PROTOCOL: 'grpc',
  OTEL_EXPORTER_OTLP_ENDPOINT: endpoint,
  ...more,
})
const ENDINGS = { 'shutdown()': undefined, 'the last send': 'process.exit()' }

for (const [name, ending] of Object.entries(ENDINGS)) {
  test(`${name} follows the variables for mutual TLS and gzip, over HTTP and gRPC`, async (t) => {
    const [cert, key] = ['cert.pem', 'key.pem'].map((file) => join(scratchFolder(), file))
    const subject = ['-subj', '/CN=test', '-addext', 'subjectAltName=IP:127.0.0.1']
    await succeed('openssl', [
      'req',
      '-x509',
      '-newkey',
      'rsa:2048',
      '-nodes',
      '-out',
      cert,
      '-keyout',
      key,
      ...subject,
    ])
    const tls = { cert: readFileSync(cert), key: readFileSync(key), ca: readFileSync(cert), requestCert: true }
    const env = {
      OTEL_EXPORTER_OTLP_CERTIFICATE: cert,
      OTEL_EXPORTER_OTLP_CLIENT_CERTIFICATE: cert,
      OTEL_EXPORTER_OTLP_CLIENT_KEY: key,
      OTEL_EXPORTER_OTLP_COMPRESSION: 'gzip',
    }
    const encodings = []
    const https = createSecureServer(
      tls,
      ({ headers }, response) => (encodings.push(headers['content-encoding']), response.end()),
    )
    await once(https.listen(0, '127.0.0.1'), 'listening')
    const grpc = await startGrpcReceiver({ tls, onCall: (headers) => void encodings.push(headers['grpc-encoding']) })
    t.after(() => (https.close(), grpc.stop()))
    for (const where of [
      { OTEL_EXPORTER_OTLP_ENDPOINT: `https://127.0.0.1:${https.address().port}` },
      overGrpc({ endpoint: grpc.endpoint.replace('https://', '') }),
    ]) {
      assert.deepEqual((await runService(t, { env: { ...env, ...where }, ending })).warnings, [])
    }
    assert.deepEqual([encodings, grpc.spans().length], [['gzip', 'gzip'], 1])
  })

  test(`${name} goes through the proxy that gRPC's variables or Node's name`, async (t) => {
    const asked = []
    const proxy = createServer((given, response) => {
      asked.push(given.method)
      given.pipe(
        request(given.url, { method: given.method, headers: given.headers }, (answer) => answer.pipe(response)),
      )
    }).on('connect', ({ method, url }, socket) => {
      asked.push(method)
      const far = connect(url.split(':')[1], '127.0.0.1').on('error', () => {})
      socket.on('error', () => far.destroy())
      // In one piece with the server's first words, as can happen anyway.
      far.once('data', (first) => {
        socket.write(Buffer.concat([Buffer.from('HTTP/1.1 200 OK\r\n\r\n'), first]))
        socket.pipe(far).pipe(socket)
      })
    })
    await once(proxy.listen(0, '127.0.0.1'), 'listening')
    const grpc = await startGrpcReceiver()
    t.after(() => (proxy.close(), proxy.closeAllConnections(), grpc.stop()))
    const env = { http_proxy: `http://127.0.0.1:${proxy.address().port}`, https_proxy: '', no_proxy: '', NO_PROXY: '' }
    await runService(t, { env: overGrpc(grpc, env), ending })
    const { spans } = await runService(t, { env: { ...env, NODE_USE_ENV_PROXY: '1' }, ending })
    const hasProxies = process.allowedNodeEnvironmentFlags.has('--use-env-proxy')
    assert.deepEqual([asked, grpc.spans().length, spans.length], [hasProxies ? ['CONNECT', 'POST'] : ['CONNECT'], 1, 1])
  })
}

test('gRPC takes a socket', async (t) => {
  const grpc = await startGrpcReceiver({ path: join(scratchFolder(), 'otlp.sock') })
  t.after(grpc.stop)
  await runService(t, { env: overGrpc(grpc, { OTEL_EXPORTER_OTLP_INSECURE: 'true' }) })
  assert.equal(grpc.spans().length, 1)
})

test("gRPC's passing refusals are tried again, and its final ones are named", async (t) => {
  // A google.rpc.Status whose one detail asks for a pause of 0.5 s.
  const retryInfo = Buffer.concat([
    Buffer.from('08081a340a28', 'hex'),
    Buffer.from('type.googleapis.com/google.rpc.RetryInfo'),
    Buffer.from('12080a061080cab5ee01', 'hex'),
  ])
  const refusals = [
    { 'grpc-status': '14' },
    { 'grpc-status': '8', 'grpc-status-details-bin': retryInfo.toString('base64') },
  ]
  const grpc = await startGrpcReceiver({ onCall: () => refusals.shift() })
  t.after(grpc.stop)
  assert.deepEqual([(await runService(t, { env: overGrpc(grpc) })).warnings, grpc.spans().length], [[], 1])
  refusals.push({ 'grpc-status': '16', 'grpc-message': 'bad%20key%20hunter2xyz' })
  const env = { ...overGrpc(grpc), OTEL_EXPORTER_OTLP_HEADERS: 'authorization=Bearer hunter2xyz' }
  assert.equal(lossIn((await runService(t, { env })).warnings, /UNAUTHENTICATED: bad key \*\*\*/), 1)
})

test('a name lookup of 2.5 s costs no span', async (t) => {
  const before = `
    import dns from 'node:dns'
    const { lookup } = dns
    dns.lookup = (_, ...more) => setTimeout(lookup, 2500, '127.0.0.1', ...more)`
  const { spans, warnings } = await runService(t, {
    before,
    options: ({ port }) => `{ endpoint: 'http://localhost:${port}' }`,
  })
  assert.deepEqual([spans.length, warnings], [1, []])
})
