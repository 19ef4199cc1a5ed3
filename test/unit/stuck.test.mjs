// The record that is stuck, repeated or failed.
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { ParentBasedSampler, TraceIdRatioBasedSampler } from '@opentelemetry/sdk-trace'
import { consumerStatus, eachEvent, traceKafka, traceProducer, withRecordSpan } from 'kafka-otel'
import { until } from '../support/broker.mjs'
import { fakeStream, streamMessage } from '../support/fake-stream.mjs'
import { batchOf, deliver, fakeProducer, PARENT_ID, record, TRACE_ID, TRACEPARENT } from '../support/fakes.mjs'
import { recordMetrics, valuesBy } from '../support/metrics.mjs'
import { inline, succeed } from '../support/programs.mjs'
import { idOf, named, only, parentOf, recordingProvider, spans, traceOf } from '../support/recorder.mjs'

const UNSAMPLED = { traceparent: TRACEPARENT.replace(/01$/, '00') }
const onePercent = () =>
  recordingProvider({ sampler: new ParentBasedSampler({ root: new TraceIdRatioBasedSampler(0) }) })

function running(handlers, options, config) {
  const client = { consumer: () => ({ run: (given) => given, seek() {}, stop() {} }) }
  const consumer = traceKafka(client, options).consumer({ groupId: 'billing', ...config })
  return { consumer, ...consumer.run(handlers) }
}

function gate() {
  let open
  return { closed: new Promise((resolve) => (open = resolve)), open }
}

test('a stuck handler gets one line and a span under its own, and shows in the status', async (t) => {
  const warn = t.mock.method(console, 'warn', () => {})
  const { closed, open } = gate()
  const { consumer, eachMessage } = running({ eachMessage: () => closed }, { stuckAfterMs: 40 })
  const handled = eachMessage(record({ traceparent: TRACEPARENT }))
  assert.notEqual(consumerStatus(consumer).state, 'stuck')
  await until(() => spans.length, 'the span')
  await sleep(100)
  const {
    state,
    running: [{ runningMs, ...rest }],
  } = consumerStatus(consumer)
  assert.deepEqual(
    [state, runningMs > 100, rest],
    ['stuck', true, { topic: 'orders', partition: 2, offset: '7', traceId: TRACE_ID, delivery: 1 }],
  )
  assert.equal(warn.mock.callCount(), 1)
  assert.match(
    warn.mock.calls[0].arguments[0],
    new RegExp(`orders, partition 2, offset 7 \\(group "billing", trace ${TRACE_ID}\\).*stuckAfterMs of 40 ms`),
  )
  open()
  await handled
  const stuck = only('stuck orders')
  assert.deepEqual([parentOf(stuck), stuck.attributes['messaging.kafka.offset']], [idOf(only('process orders')), 7])
  consumer.stop()
  assert.deepEqual(consumerStatus(consumer), { state: 'stopped', running: [] })
})

test('by default a handler is stuck past the session timeout, unless it heartbeats; false turns that off', async (t) => {
  t.mock.method(console, 'warn', () => {})
  async function isStuck(beats, options) {
    async function eachMessage({ heartbeat }) {
      for (let n = 0; n < 12; n++) await sleep(50).then(() => beats && heartbeat())
      return consumerStatus(made.consumer).state === 'stuck'
    }
    const made = running({ eachMessage }, options, { sessionTimeout: 400 })
    return made.eachMessage({ ...record({}), heartbeat: async () => {} })
  }
  assert.deepEqual(await Promise.all([isStuck(false), isStuck(true), isStuck(false, { stuckAfterMs: false })]), [
    true,
    false,
    false,
  ])
  assert.equal(named('stuck orders').length, 1)
})

test('in a batch, the record whose own span runs is the one that is named', async (t) => {
  t.mock.method(console, 'warn', () => {})
  const { closed, open } = gate()
  const eachBatch = ({ batch }) => withRecordSpan({ ...batch, message: batch.messages[1] }, () => closed)
  const made = running({ eachBatch }, { stuckAfterMs: 20 })
  const handled = made.eachBatch({ batch: batchOf([{}, {}, {}]) })
  await until(() => spans.length, 'the span')
  assert.deepEqual(
    [
      consumerStatus(made.consumer).running.map(({ offset }) => offset),
      only('stuck orders').attributes['messaging.kafka.offset'],
    ],
    [['1'], 1],
  )
  open()
  await handled
})

test('lines and the status are bounded when hundreds are stuck, and the timer keeps no process alive', async (t) => {
  const warn = t.mock.method(console, 'warn', () => {})
  const { closed, open } = gate()
  const { consumer, stream } = await fakeStream({ stuckAfterMs: 20 })
  stream.on('data', () => closed)
  for (let offset = 0; offset < 200; offset++) stream.emit('data', streamMessage(offset))
  await until(() => spans.length === 200, 'the spans')
  const { running: listed } = consumerStatus(consumer)
  assert.deepEqual([warn.mock.callCount() <= 10, listed.length, listed[0].offset], [true, 100, '0'])
  open()
  await sleep(0)
  await succeed(
    ...inline(
      "import { deliver, record } from './test/support/fakes.mjs'; deliver(record({}), () => new Promise(() => {}))",
    ),
    { timeout: 20_000 },
  )
})

test("a record that comes again is marked and counted from 0, but not after the application's own seek", async () => {
  const { meterProvider, collect } = recordMetrics()
  const { consumer, eachMessage } = running({ eachMessage() {} }, { meterProvider })
  const counted = () => valuesBy(collect, 'kafka_otel.record.redeliveries', 'messaging.destination.name')
  const handle = (...offsets) => offsets.forEach((offset) => eachMessage(record({}, { offset })))
  handle('1', '2')
  assert.deepEqual(await counted(), { orders: 0 })
  handle('2', '1', '2', '3')
  consumer.seek({ topic: 'orders', partition: 2, offset: '1' })
  handle('1', '2')
  assert.deepEqual(
    spans.map(({ attributes }) => attributes['kafka_otel.record.delivery'] ?? 1),
    [1, 1, 2, 2, 3, 1, 1, 1],
  )
  assert.deepEqual(await counted(), { orders: 3 })
})

test('keepFailures writes a failed record of an unsampled trace afterwards, and changes no outgoing flag', async () => {
  const options = { tracerProvider: onePercent(), keepFailures: true }
  const client = fakeProducer()
  async function fail() {
    await traceProducer(client, options).send({ topic: 'out', messages: [{ value: 'v' }] })
    await sleep(30)
    throw new RangeError('no stock')
  }
  await deliver(record(UNSAMPLED), () => {}, options)
  await deliver(record(UNSAMPLED), eachEvent(fail, { onError: 'skip' }), { ...options, keepFailures: false })
  for (const headers of [UNSAMPLED, {}]) await deliver(record(headers), eachEvent(fail, { onError: 'skip' }), options)
  const sent = client.sent.map(({ headers }) => headers.traceparent)
  assert.deepEqual(
    [spans.map(traceOf), parentOf(spans[0]), sent.map((text) => text.slice(-2))],
    [[TRACE_ID, sent[2].slice(3, 35)], PARENT_ID, ['00', '00', '00']],
  )
  const { attributes, status, duration } = spans[0]
  assert.deepEqual(
    ['kafka_otel.sampled_late', 'error.type', 'messaging.kafka.offset', 'kafka_otel.record.outcome'].map(
      (name) => attributes[name],
    ),
    [true, 'RangeError', 7, 'skipped'],
  )
  assert.deepEqual([status.message, duration[0] > 0 || duration[1] > 25e6], ['no stock', true])
})

test('keepFailures writes a stuck record too, and at most ten spans a second', async (t) => {
  t.mock.method(console, 'warn', () => {})
  const options = { tracerProvider: onePercent(), keepFailures: true, stuckAfterMs: 20 }
  await deliver(record(UNSAMPLED), () => until(() => spans.length === 2, 'the spans'), options)
  assert.deepEqual(
    [parentOf(only('stuck orders')), traceOf(only('process orders'))],
    [idOf(only('process orders')), TRACE_ID],
  )
  spans.length = 0
  t.mock.timers.enable({ apis: ['Date'], now: Date.now() + 5000 })
  for (let n = 0; n < 50; n++) assert.throws(() => deliver(record(UNSAMPLED), () => JSON.parse('{'), options))
  assert.equal(spans.length, 10)
})
