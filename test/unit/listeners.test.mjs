import assert from 'node:assert/strict'
import { EventEmitter, once } from 'node:events'
import { test } from 'node:test'
import { setImmediate as turn } from 'node:timers/promises'
import { trace } from '@opentelemetry/api'
import { fakeStream, streamMessage } from '../support/fake-stream.mjs'
import { TRACE_ID, TRACEPARENT } from '../support/fakes.mjs'
import { recordMetrics, valuesBy } from '../support/metrics.mjs'
import { idOf, only, spans, traceOf } from '../support/recorder.mjs'

test("a listener's throw is on its span, and reaches whoever emitted", async () => {
  const { stream } = await fakeStream()
  stream.on('data', () => JSON.parse('{'))
  assert.throws(() => stream.emit('data', streamMessage(0)), SyntaxError)
  assert.equal(only('process orders').attributes['error.type'], 'SyntaxError')
})

test("under captureRejections a listener's rejection is on its span, and reaches 'error'", async (t) => {
  EventEmitter.captureRejections = true
  t.after(() => (EventEmitter.captureRejections = false))
  const { stream } = await fakeStream()
  const error = new RangeError('no')
  stream.on('data', () => Promise.reject(error)).push(streamMessage(0))
  assert.deepEqual(await once(stream, 'error'), [error])
  assert.equal(only('process orders').attributes['error.type'], 'RangeError')
})

test('listeners see only themselves on the stream, and may come and go as they run', async () => {
  const { stream } = await fakeStream()
  const seen = []
  const late = () => seen.push('late')
  function first() {
    seen.push([this === stream, stream.listeners('data')])
    stream.on('data', late)
  }
  const second = () => seen.push('second')
  stream.once('data', first).on('data', second)
  for (const offset of [0, 1]) stream.emit('data', streamMessage(offset))
  assert.deepEqual([seen, spans.length], [[[true, [second]], 'second', 'second', 'late'], 2])
})

test('in a backlog under an async listener each record has its span, and few are open at once', async () => {
  const { meterProvider, collect } = recordMetrics()
  let started = 0
  const attributes = () => void started++
  const { stream } = await fakeStream({ maxOpenSpans: 300, meterProvider, attributes })
  const active = []
  stream.on('data', async ({ offset }) => void (await turn(), offset % 2n && active.push(idOf(trace.getActiveSpan()))))
  for (let offset = 0; offset < 2000; offset++) stream.emit('data', streamMessage(offset, { traceparent: TRACEPARENT }))
  const emittedAt = Date.now()
  assert.equal(started, 300)
  await turn()
  assert.deepEqual([spans.length, [...new Set(spans.map(traceOf))]], [2000, [TRACE_ID]])
  assert.deepEqual(active, spans.filter((_, offset) => offset % 2).map(idOf))
  assert.ok(spans.every(({ startTime }) => startTime[0] * 1000 + startTime[1] / 1e6 <= emittedAt + 0.01))
  assert.deepEqual(await valuesBy(collect, 'messaging.client.consumed.messages', 'messaging.destination.name'), {
    orders: 2000,
  })
})
