// However a process ends, its last spans arrive, and it ends as it would have.
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { countSpans } from '../../scripts/services/otlp-schema.mjs'
import { lossIn, runPreloaded } from '../support/services.mjs'

const NO_TIMER = { OTEL_BSP_SCHEDULE_DELAY: '600000' }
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

test("flushes of the application's own SDK are joined, so a slow collector gets all of its spans", async (t) => {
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

for (const signal of ['SIGTERM', 'SIGHUP']) {
  test(`${signal} during the last synchronous work ends the process when that is done, with its spans sent`, async (t) => {
    const run = await runPreloaded(t, `handle(); setTimeout(() => { ${busy(700)} })`, { signal, env: NO_TIMER })
    assert.deepEqual([run.signal, run.spans.length], [signal, 1])
  })
}

test('with no span waiting, a signal ends synchronous work at once', async (t) => {
  const run = await runPreloaded(t, `await send(); ${busy(20_000)}`, { signal: 'SIGTERM' })
  assert.deepEqual([run.signal, run.stdout, run.spans.length], ['SIGTERM', 'now\n', 1])
})

test('a signal that is pending as the last span is answered is not swallowed', async (t) => {
  const source = `
    import { subscribe } from 'node:diagnostics_channel'
    subscribe('http.client.response.finish', () => { ${busy(300)} })
    await send()
    await sleep(3000)`
  assert.equal((await runPreloaded(t, source, { signal: 'SIGTERM' })).signal, 'SIGTERM')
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

test('a worker thread that ends by itself sends its spans, and has said what it cannot do', async (t) => {
  const program =
    "require('kafka-otel/register'); require('kafka-otel').withRecordSpan({ topic: 't', partition: 0, message: {} }, () => {})"
  const source = `import { Worker } from 'node:worker_threads'; new Worker(${JSON.stringify(program)}, { eval: true, execArgv: [] })`
  const { spans, warnings } = await runPreloaded(t, source, { env: NO_TIMER })
  assert.deepEqual([spans.length, warnings.length], [1, 1])
  assert.match(warnings[0], /a worker thread loses its last spans when it is terminated/)
})
