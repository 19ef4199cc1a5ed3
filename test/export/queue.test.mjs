// The export queue on a clock that the test turns, against a collector that is only a function.
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { setImmediate as turn } from 'node:timers/promises'
import { resourceFromAttributes } from '@opentelemetry/resources'
import { OtlpMetricExporter } from '../../dist/sdk/export/metric-exporter.js'
import { ExportQueue } from '../../dist/sdk/export/queue.js'

const TIMEOUT = 10_000

function fakeClock() {
  const timers = new Set()
  let now = 1_000_000
  return {
    now: () => now,
    after(millis, run) {
      const timer = { at: now + millis, run }
      timers.add(timer)
      return () => timers.delete(timer)
    },
    async advance(millis) {
      const end = now + millis
      for (;;) {
        await turn()
        const [next] = [...timers].filter(({ at }) => at <= end).sort((a, b) => a.at - b.at)
        if (next === undefined) break
        timers.delete(next)
        now = next.at
        next.run()
      }
      now = end
    },
  }
}

/** `answer(text)` gives a status or a part of a reply. Where it gives nothing, the request hangs until it is broken off. */
function collector(t, answer) {
  const [clock, requests, warnings] = [fakeClock(), [], []]
  const startedAt = clock.now()
  t.mock.method(console, 'warn', (line) => warnings.push(line))
  async function post(body, signal) {
    const text = Buffer.concat(body).toString()
    requests.push({ text, at: clock.now() - startedAt })
    // A queue that never pauses would otherwise keep the test from ending.
    const given = requests.length > 200 ? undefined : answer(text)
    if (given === undefined) await new Promise((resolve) => signal.addEventListener('abort', resolve))
    return { status: 0, headers: {}, body: Buffer.alloc(0), ...(typeof given === 'number' ? { status: given } : given) }
  }
  const destination = { protocol: 'http/json', target: {}, post, timeoutMillis: TIMEOUT, shown: 'the collector' }
  return { clock, requests, warnings, destination }
}

function queueFor(t, answer) {
  const { destination, ...parts } = collector(t, answer)
  const settled = []
  const settle = (item, { status }) => void settled.push(`${item} ${status}`)
  const kind = { name: 'spans', bodyOf: (item) => [Buffer.from(item)], settle }
  return { ...parts, settled, queue: new ExportQueue(destination, kind, parts.clock) }
}

test('in an outage the pauses double up to five seconds, one warning names the status, and nothing is lost', async (t) => {
  let status = 502
  const { queue, clock, requests, settled, warnings } = queueFor(t, () => status)
  queue.add('a')
  await clock.advance(4000)
  assert.deepEqual(warnings, [])
  await clock.advance(56_000)
  const pauses = requests.slice(1).map(({ at }, index) => at - requests[index].at)
  assert.ok(pauses.length >= 15)
  for (const [index, pause] of pauses.entries()) {
    const longest = Math.min(5000, 200 * 2 ** index)
    assert.ok(pause >= 0.75 * longest && pause <= longest, `pause ${index} took ${pause} ms`)
  }
  status = 200
  await clock.advance(5000)
  assert.deepEqual(settled, ['a accepted'])
  assert.deepEqual(warnings, [
    'kafka-otel: cannot export spans to the collector (HTTP 502). They are kept and sent again.',
  ])
})

test('a request is tried again when Retry-After says, even if a flush asks sooner', async (t) => {
  const answers = [{ status: 503, headers: { 'retry-after': '3' } }, 200]
  const { queue, clock, requests } = queueFor(t, () => answers.shift())
  queue.add('a')
  await clock.advance(1000)
  const flushed = queue.flush(5000, false)
  await clock.advance(5000)
  assert.deepEqual([requests.map(({ at }) => at), await flushed], [[0, 3000], true])
})

test('a request that hangs is broken off at the timeout, and sent again', async (t) => {
  const answers = [undefined, 200]
  const { queue, clock, settled } = queueFor(t, () => answers.shift())
  queue.add('a')
  await clock.advance(TIMEOUT - 1)
  assert.equal(queue.failure, undefined)
  await clock.advance(1)
  assert.equal(queue.failure?.why, 'no answer in time')
  await clock.advance(200)
  assert.deepEqual(settled, ['a accepted'])
})

test('a request that fails five times while others get through is dropped', async (t) => {
  const { queue, clock, settled } = queueFor(t, (text) => (text === 'poison' ? 503 : 200))
  queue.add('poison')
  for (let round = 1; round <= 5; round++) {
    assert.ok(!settled.includes('poison retry'), `dropped before round ${round}`)
    queue.add('good')
    await clock.advance(10_000)
  }
  assert.deepEqual([settled.sort(), queue.isEmpty], [[...Array(5).fill('good accepted'), 'poison retry'], true])
})

test('a flush ends at its limit, or at the first failure if it gives up', async (t) => {
  const { queue, clock } = queueFor(t, () => 503)
  const ended = []
  queue.add('a')
  for (const givesUp of [false, true]) queue.flush(1000, givesUp).then((isSent) => ended.push([givesUp, isSent]))
  await clock.advance(999)
  assert.deepEqual(ended.splice(0), [[true, false]])
  await clock.advance(1)
  assert.deepEqual(ended, [[false, false]])
})

test('deltas all wait out an outage, and arrive in order', async (t) => {
  let status = 503
  const { destination, clock, requests } = collector(t, () => status)
  const exporter = new OtlpMetricExporter(destination, async () => {}, clock)
  const counts = [1, 2, 3, 4, 5, 6, 7]
  for (const value of counts) {
    const dataPoints = [{ attributes: {}, startTime: [value, 0], endTime: [value + 1, 0], value }]
    const metrics = [
      { descriptor: { name: 'n', valueType: 0 }, aggregationTemporality: 0, dataPointType: 3, dataPoints },
    ]
    exporter.export(
      { resource: resourceFromAttributes({}), scopeMetrics: [{ scope: { name: 's' }, metrics }] },
      () => {},
    )
    await clock.advance(10_000)
  }
  requests.length = 0
  status = 200
  await clock.advance(10_000)
  assert.deepEqual(
    requests.map(({ text }) => Number(/"asInt":"?(\d)/.exec(text)[1])),
    counts,
  )
})

test('only the newest collection of cumulative metrics waits out an outage', async (t) => {
  let status = 503
  const { destination, clock, requests } = collector(t, () => status)
  const exporter = new OtlpMetricExporter(destination, async () => {}, clock)
  for (const name of ['first', 'second', 'third']) {
    exporter.export({ resource: resourceFromAttributes({ name }), scopeMetrics: [] }, () => {})
    await clock.advance(10_000)
  }
  requests.length = 0
  status = 200
  await clock.advance(10_000)
  assert.deepEqual(
    requests.map(({ text }) => /first|second|third/.exec(text)[0]),
    ['third'],
  )
})
