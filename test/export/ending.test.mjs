// However a process ends, its last spans arrive, and it ends as it would have.
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { spansIn } from '../../scripts/services/otlp-receiver.mjs'
import { countSpans } from '../../scripts/services/otlp-schema.mjs'
import { IN_CI } from '../support/ci.mjs'
import { lossIn, runPreloaded } from '../support/services.mjs'

const LOCAL = { OTEL_NODE_RESOURCE_DETECTORS: 'env' }
const NO_TIMER = { ...LOCAL, OTEL_BSP_SCHEDULE_DELAY: '600000' }
/** Prints "now", and works for up to `millis` with no turn of the loop. */
const busy = (millis) =>
  `console.log('now'); for (const end = Date.now() + ${millis}; Date.now() < end; ); console.log('done')`

for (const [name, source, code, message] of [
  ['an unhandled rejection', "handle(async () => { throw new RangeError('boom') })", 1, /RangeError: boom/],
  ['an uncaught exception', "setTimeout(handle, 0, () => { throw new RangeError('boom') })", 1, /RangeError: boom/],
  [
    'process.exit()',
    "await handle(async () => { throw new RangeError('boom') }).catch(() => process.exit(7))",
    7,
    /^$/,
  ],
]) {
  test(`after ${name} the failed span arrives, with the same exit code and message`, async (t) => {
    const run = await runPreloaded(t, source, { env: NO_TIMER })
    assert.deepEqual(
      [run.code, run.spans.map(({ attributes }) => attributes['error.type']), run.warnings],
      [code, ['RangeError'], []],
    )
    assert.match(run.stderr, message)
  })
}

test('the application hears beforeExit once, and a span that ends in its own exit listener arrives', async (t) => {
  const source = "handle(); process.on('beforeExit', () => console.log('empty')).on('exit', () => handle())"
  const { stdout, spans } = await runPreloaded(t, source, { env: { ...NO_TIMER, OTEL_METRICS_EXPORTER: 'otlp' } })
  assert.deepEqual([stdout, spans.length], ['empty\n', 2])
})

test('a request that is under way when the loop empties is not sent twice', async (t) => {
  let received = 0
  const onBody = (body) => ((received += countSpans(body)), sleep(50))
  await runPreloaded(t, 'handle(); await sleep(20)', { onBody, env: { OTEL_BSP_SCHEDULE_DELAY: '0' } })
  assert.equal(received, 1)
})

test('a producer for each request, with the collector down, takes little memory and waits for nothing', async (t) => {
  const source = `
    const used = () => (gc(), process.memoryUsage().heapUsed)
    await send()
    const before = used()
    for (let n = 0; n < 3000; n++) await send()
    console.log(used() - before)`
  const { stdout, warnings } = await runPreloaded(t, source, { down: true })
  assert.ok(Number(stdout) < 3e6, `${stdout} bytes`)
  assert.equal(lossIn(warnings, /ECONNREFUSED.*still unsent at exit/), 3001)
})

test("flushes of the application's own SDK are joined, so a slow collector gets all of its spans", IN_CI, async (t) => {
  const source = `
    import { NodeSDK } from '@opentelemetry/sdk-node'
    new NodeSDK({ instrumentations: [] }).start()
    await Promise.all(Array.from({ length: 60 }, (_, n) => sleep(10 * n).then(send)))`
  let received = 0
  const onBody = (body) => ((received += countSpans(body)), sleep(2000))
  const env = { OTEL_METRICS_EXPORTER: 'none', OTEL_LOGS_EXPORTER: 'none', OTEL_NODE_RESOURCE_DETECTORS: 'env' }
  await runPreloaded(t, source, { onBody, env })
  assert.equal(received, 60)
})

for (const [fault, collector] of Object.entries({
  'is down': { down: true },
  'answers 503': { onBody: (_, __, response) => response.writeHead(503).end() },
})) {
  test(`when the collector ${fault}, an exit watchdog of one second never fires`, async (t) => {
    const source = 'handle(); setTimeout(() => process.exit(1), 1000).unref(); await send(); await send()'
    const { code, warnings } = await runPreloaded(t, source, collector)
    assert.deepEqual([code, lossIn(warnings, /still unsent/)], [0, 3])
  })
}

test('a signal ends synchronous work at once, also while a span is waiting', async (t) => {
  const run = await runPreloaded(t, `handle(); ${busy(20_000)}; process.exit(0)`, { signal: 'SIGTERM', env: LOCAL })
  assert.deepEqual([run.signal, run.stdout], ['SIGTERM', 'now\n'])
})

// Timers fire in the order of their times, however slow the machine is.
const SENDS_BEFORE_TIMER = `
  let requests = 0
  const http = require('node:http'), { request } = http
  http.request = (...args) => (requests++, request(...args))
  const span = () => require('kafka-otel').withRecordSpan({ topic: 't', partition: 0, message: {} }, () => {})
  span()
  setTimeout(() => setTimeout(() => require('node:fs').writeSync(1, String(requests)), 50), 250)`

for (const [place, start] of Object.entries({
  'the main thread': (program) => `new Function('require', ${program})(createRequire(process.cwd() + '/'))`,
  'a worker thread': (program) =>
    `new Worker("require('kafka-otel/register');" + ${program}, { eval: true, execArgv: [] })`,
})) {
  test(`in ${place} a span leaves after 200 ms, unless the delay is set`, async (t) => {
    const source = `import { createRequire } from 'node:module'; import { Worker } from 'node:worker_threads'
      ${start(JSON.stringify(SENDS_BEFORE_TIMER))}`
    const runs = await Promise.all([LOCAL, NO_TIMER].map((env) => runPreloaded(t, source, { env })))
    assert.deepEqual(
      runs.map(({ stdout, spans }) => [stdout, spans.length]),
      [
        ['1', 1],
        ['0', 1],
      ],
    )
  })
}

for (const [style, listen] of Object.entries({
  "kafkajs's example": "process.once('SIGTERM', () => send().then(raise))",
  NestJS: "process.on('SIGTERM', function stop() { send().then(() => (process.off('SIGTERM', stop), raise())) })",
})) {
  test(`a client for each request stops waiting for a slow collector, and the end of ${style} loses no span`, async (t) => {
    const source = `const raise = () => process.kill(process.pid, 'SIGTERM')
      ${listen}
      for (let n = 0; n < 20; n++) await send()
      console.log('now')
      await sleep(20_000)`
    const bodies = []
    const onBody = (body) => (bodies.push(body), sleep(400))
    const run = await runPreloaded(t, source, { signal: 'SIGTERM', onBody, env: NO_TIMER })
    const ids = new Set(bodies.flatMap(spansIn).map(({ spanId }) => spanId))
    assert.deepEqual([run.signal, ids.size, run.warnings], ['SIGTERM', 21, []])
    // A disconnect that waits makes a request of its own.
    assert.ok(bodies.length <= 8, `${bodies.length} requests`)
  })
}

for (const [fault, onBody] of Object.entries({
  silent: () => new Promise(() => {}),
  refusing: (_, __, response) => response.writeHead(503).end(),
})) {
  test(`a client for each request does not wait for a ${fault} collector each time`, async (t) => {
    const source = `let waits = 0
      for (let n = 0; n < 20; n++) waits += await Promise.race([send().then(() => 0), new Promise((resolve) => setTimeout(resolve, 1000, 1).unref())])
      console.log(waits)`
    const { stdout, warnings } = await runPreloaded(t, source, { onBody, env: LOCAL })
    assert.ok(Number(stdout) <= 2, `${stdout} waits`)
    assert.equal(lossIn(warnings, /still unsent/), 20)
  })
}

test('a collector that is slower than all our waiting still gets the last spans', async (t) => {
  const bodies = []
  const onBody = (body) => (bodies.push(body), new Promise(() => {}))
  await runPreloaded(t, 'for (let n = 0; n < 5; n++) await send()', { onBody, env: LOCAL })
  assert.equal(new Set(bodies.flatMap(spansIn).map(({ spanId }) => spanId)).size, 5)
})

test('the application counts only its own listeners, and one that it adds later decides the end', async (t) => {
  const source = `handle()
    const counts = [process.listenerCount('SIGTERM')]
    const timer = setTimeout(() => {}, 9000)
    process.on('SIGTERM', () => (console.log(counts.join()), clearTimeout(timer)))
    counts.push(process.listenerCount('SIGTERM'))
    console.log('now')`
  const run = await runPreloaded(t, source, { signal: 'SIGTERM', env: NO_TIMER })
  assert.deepEqual([run.code, run.stdout, run.spans.length], [0, 'now\n0,1\n', 1])
})
