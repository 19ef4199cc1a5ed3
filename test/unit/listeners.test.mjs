import assert from 'node:assert/strict'
import { EventEmitter, once } from 'node:events'
import { test } from 'node:test'
import { setImmediate as turn } from 'node:timers/promises'
import { trace } from '@opentelemetry/api'
import { fakeStream, streamMessage } from '../support/fake-stream.mjs'
import { TRACE_ID, TRACEPARENT } from '../support/fakes.mjs'
import { recordMetrics, valuesBy } from '../support/metrics.mjs'
import { only, spans } from '../support/recorder.mjs'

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

test('a whole fetch for an async listener that awaits nothing leaves few spans open, and each record has one', async () => {
  const { stream } = await fakeStream({ maxOpenSpans: 500 })
  stream.on('data', async () => {})
  for (let offset = 0; offset < 2000; offset++) stream.emit('data', streamMessage(offset))
  assert.ok(spans.length >= 1700, `${spans.length} spans have ended`)
  await turn()
  assert.equal(spans.length, 2000)
})

test('past maxOpenSpans a record has no span, keeps its trace and is counted, with one warning', async (t) => {
  const warn = t.mock.method(console, 'warn', () => {})
  const { meterProvider, collect } = recordMetrics()
  const { stream } = await fakeStream({ maxOpenSpans: 300, meterProvider })
  const traces = new Set()
  stream.on('data', () => (traces.add(trace.getActiveSpan().spanContext().traceId), turn()))
  const emit = (offset) => stream.emit('data', streamMessage(offset, { traceparent: TRACEPARENT }))
  for (let offset = 0; offset < 400; offset++) emit(offset)
  await turn()
  emit(400)
  await turn()
  assert.deepEqual([spans.length, [...traces], warn.mock.callCount()], [301, [TRACE_ID], 1])
  assert.deepEqual(await valuesBy(collect, 'messaging.client.consumed.messages', 'messaging.destination.name'), {
    orders: 401,
  })
})
