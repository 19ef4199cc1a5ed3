import assert from 'node:assert/strict'
import { test } from 'node:test'
import { context, INVALID_SPAN_CONTEXT, propagation, trace } from '@opentelemetry/api'
import { activeRecord, eachEvent, extractContext, traceProducer } from 'kafka-otel'
import { deliver, deliverBatch, record, TRACEPARENT, tracedHandlers } from '../support/fakes.mjs'
import { recordMetrics } from '../support/metrics.mjs'
import '../support/recorder.mjs'

test('a trace header of a megabyte is refused', () => {
  for (const junk of [Buffer.alloc(2 ** 20, 'a=b,'), `${TRACEPARENT}${' '.repeat(2 ** 20)}`]) {
    assert.deepEqual(extractContext({ traceparent: junk }).trace.reasons, ['too-long'])
    const { trace, context: extracted } = extractContext({ traceparent: TRACEPARENT, tracestate: junk, baggage: junk })
    assert.deepEqual(
      [trace.status, trace.reasons, propagation.getBaggage(extracted)],
      ['valid', ['tracestate-dropped'], undefined],
    )
  }
})

test('of ten thousand repeats, only the last is looked at', () => {
  const read = new Set()
  const repeated = (value) =>
    new Proxy(Array(10_000).fill(value), {
      get: (list, key) => (/^\d+$/.test(String(key)) && read.add(key), list[key]),
    })
  const headers = { traceparent: repeated(TRACEPARENT), tracestate: repeated('a=1'), baggage: repeated('b=1') }
  assert.equal(extractContext(headers).trace.status, 'valid')
  assert.deepEqual(extractContext({ ...headers, traceparent: TRACEPARENT }, { repeatedHeaders: 'w3c' }).trace.reasons, [
    'tracestate-dropped',
  ])
  assert.deepEqual([...read], ['9999'])
})

test('nothing of a record is kept after its handler, even by a context that lives on', async () => {
  const options = { meterProvider: recordMetrics().meterProvider, captureHeaders: ['tracestate'] }
  const producer = traceProducer({ send: async () => [] }, options)
  const contexts = []
  const keepContext = () => void contexts.push(context.active())
  const forward = ({ message }) => (keepContext(), producer.send({ topic: 'out', messages: [message, message] }))
  const { eachMessage } = tracedHandlers({ eachMessage: forward }, options)

  async function fetchAndHandle(handle) {
    const fetched = Buffer.alloc(2 ** 16)
    const slice = (text, at) => fetched.subarray(at, at + fetched.write(text, at))
    const headers = { traceparent: slice(TRACEPARENT, 0), tracestate: slice('a=1', 100), baggage: slice('b=1', 200) }
    await handle(record(headers, { key: slice('k', 300), value: slice('v', 400) }))
    return new WeakRef(fetched.buffer)
  }
  const fetches = [
    await fetchAndHandle(eachMessage),
    await fetchAndHandle(eachEvent(keepContext, options)),
    await fetchAndHandle((given) => deliver(given, eachEvent(keepContext), options)),
    await fetchAndHandle(({ message }) =>
      deliverBatch({ topic: 'orders', partition: 0, messages: [message] }, keepContext, options),
    ),
  ]
  await new Promise(setImmediate)
  globalThis.gc()
  assert.deepEqual(
    fetches.map((reference) => reference.deref() === undefined),
    [true, true, true, true],
  )
  assert.deepEqual(
    contexts.map((kept) => context.with(kept, activeRecord)),
    Array(4).fill(undefined),
  )
})

test('the attributes of a topic are let go once thousands of others have followed', async () => {
  const made = []
  const startSpan = (_, { attributes }) => (
    made.push(new WeakRef(attributes)),
    trace.wrapSpanContext(INVALID_SPAN_CONTEXT)
  )
  const { eachMessage } = tracedHandlers({ eachMessage() {} }, { tracerProvider: { getTracer: () => ({ startSpan }) } })
  for (let n = 0; n < 25_000; n++) eachMessage({ ...record({}), topic: `t${n}` })
  await new Promise(setImmediate)
  globalThis.gc()
  const kept = made.filter((reference) => reference.deref() !== undefined).length
  assert.ok(kept > 0 && kept <= 20_000, `${kept} are kept`)
  eachMessage(record({}))
})
