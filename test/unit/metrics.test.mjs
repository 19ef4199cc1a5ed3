import assert from 'node:assert/strict'
import { test } from 'node:test'
import { AggregationTemporality } from '@opentelemetry/sdk-metrics'
import { eachEvent, traceConsumer, traceProducer, withRecordSpan } from 'kafka-otel'
import { batchOf, deliver, deliverBatch, fakeProducer, record, TRACEPARENT } from '../support/fakes.mjs'
import { recordMetrics } from '../support/metrics.mjs'
import '../support/recorder.mjs'

const nothing = () => {}
const points = (metric, ...names) =>
  metric.dataPoints
    .map(({ attributes, value }) => [...names.map((name) => attributes[name]), value.count ?? value])
    .sort()

test('deliveries are counted and timed, failures included, with bounded attributes only', async () => {
  const { meterProvider, collect } = recordMetrics()
  const options = { meterProvider, groupId: 'g', clientId: 'c', attributes: () => ({ order: 1 }) }
  deliver(record({ traceparent: TRACEPARENT }), nothing, options)
  await assert.rejects(deliver(record({}), () => Promise.reject(new RangeError()), options))
  const metrics = await collect()
  for (const name of ['messaging.client.consumed.messages', 'messaging.process.duration']) {
    assert.deepEqual(points(metrics[name], 'error.type'), [
      [undefined, 1],
      ['RangeError', 1],
    ])
    assert.deepEqual(metrics[name].dataPoints[0].attributes, {
      'messaging.system': 'kafka',
      'messaging.operation.name': 'process',
      'messaging.destination.name': 'orders',
      'messaging.destination.partition.id': '2',
      'messaging.consumer.group.name': 'g',
    })
  }
  const { descriptor, dataPoints } = metrics['messaging.process.duration']
  assert.equal(descriptor.unit, 's')
  assert.deepEqual(
    dataPoints[0].value.buckets.boundaries,
    [0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10],
  )
})

test('a record is counted once per delivery, also when its own span runs inside the batch', async () => {
  const { meterProvider, collect } = recordMetrics()
  const batch = batchOf([
    { traceparent: TRACEPARENT },
    { traceparent: ['', 'junk'] },
    { traceparent: `"${TRACEPARENT}"` },
    {},
    {},
  ])
  async function eachBatch() {
    for (const message of batch.messages) {
      const single = { topic: 'orders', partition: 2, message }
      await withRecordSpan(single, () => withRecordSpan(single, nothing))
      await eachEvent(nothing)(single)
    }
  }
  await deliverBatch(batch, eachBatch, { meterProvider })
  const metrics = await collect()
  assert.deepEqual(points(metrics['messaging.client.consumed.messages']), [[5]])
  assert.deepEqual(points(metrics['kafka_otel.record.queue_time']), [[5]])
  assert.deepEqual(points(metrics['messaging.process.duration']), [[1]])
  assert.deepEqual(
    points(metrics['kafka_otel.context.verdicts'], 'kafka_otel.context.status', 'kafka_otel.context.reason'),
    [
      ['absent', undefined, 2],
      ['invalid', 'bad-format', 1],
      ['repaired', 'json-quoted', 1],
      ['valid', undefined, 1],
    ],
  )
})

test('time in the topic is in seconds and never negative; a record with no timestamp has none', async () => {
  const { meterProvider, collect } = recordMetrics()
  for (const timestamp of [Date.now() + 3_600_000, Date.now() - 3_600_000, -1]) {
    withRecordSpan(record({}, { timestamp: String(timestamp) }), nothing, { meterProvider, shouldTrace: () => false })
  }
  const { count, min, max } = (await collect())['kafka_otel.record.queue_time'].dataPoints[0].value
  assert.deepEqual([count, min, Math.floor(max / 3600)], [2, 0, 1])
})

test('sent records are counted by topic, and each send and commit is timed once', async () => {
  const { meterProvider, collect } = recordMetrics()
  const messages = [{ value: '1' }, { value: '2' }]
  await traceProducer(fakeProducer(), { meterProvider }).sendBatch({
    topicMessages: ['a', 'b', 'a'].map((topic) => ({ topic, messages })),
  })
  await assert.rejects(
    traceProducer({ send: () => Promise.reject(null) }, { meterProvider }).send({ topic: 'a', messages }),
  )
  await traceConsumer({ commitOffsets: async () => {} }, { meterProvider }).commitOffsets([
    { topic: 'a', partition: 0, offset: '1' },
  ])
  const metrics = await collect()
  const names = ['messaging.operation.name', 'messaging.destination.name', 'error.type']
  assert.deepEqual(points(metrics['messaging.client.sent.messages'], ...names), [
    ['send', 'a', undefined, 4],
    ['send', 'a', '_OTHER', 2],
    ['send', 'b', undefined, 2],
  ])
  assert.deepEqual(points(metrics['messaging.client.operation.duration'], ...names), [
    ['commit', 'a', undefined, 1],
    ['send', undefined, undefined, 1],
    ['send', 'a', '_OTHER', 1],
  ])
})

test('counters are exact at each collection, cumulative or delta, and across thousands of topics', async () => {
  for (const [temporality, expected] of [
    [AggregationTemporality.CUMULATIVE, [3000, 3002]],
    [AggregationTemporality.DELTA, [3000, 2]],
  ]) {
    const { meterProvider, collect } = recordMetrics({ aggregationTemporalitySelector: () => temporality })
    const totals = []
    for (const count of [3000, 2]) {
      for (let n = 0; n < count; n++) deliver({ ...record({}), topic: `t${n}` }, nothing, { meterProvider })
      const { dataPoints } = (await collect())['messaging.client.consumed.messages']
      totals.push(dataPoints.reduce((sum, { value }) => sum + value, 0))
    }
    assert.deepEqual(totals, expected)
  }
})

test('a handler, a send and a commit are timed in seconds', async (t) => {
  let now = 1000
  t.mock.method(performance, 'now', () => now)
  const taking = (millis) => async () => void (now += millis)
  const { meterProvider, collect } = recordMetrics()
  await deliver(record({}), taking(250), { meterProvider })
  await traceProducer({ send: taking(500) }, { meterProvider }).send({ topic: 'a', messages: [{ value: 'v' }] })
  await traceConsumer({ commitOffsets: taking(2000) }, { meterProvider }).commitOffsets([])
  const metrics = await collect()
  const sums = (name) => metrics[name].dataPoints.map(({ value }) => value.sum)
  assert.deepEqual(
    [sums('messaging.process.duration'), sums('messaging.client.operation.duration')],
    [[0.25], [0.5, 2]],
  )
})

test('the first point of each counter starts when its first record was counted', async (t) => {
  let now = 1_700_000_000_000
  t.mock.method(Date, 'now', () => now)
  const { meterProvider, collect } = recordMetrics()
  const producer = traceProducer(fakeProducer(), { meterProvider })
  for (let n = 0; n < 3; n++, now += 1000) {
    await deliver(record({}), () => producer.send({ topic: 'a', messages: [{ value: 'v' }] }), { meterProvider })
  }
  const counters = Object.values(await collect()).filter(
    ({ descriptor, dataPoints }) => descriptor.unit === '{message}' && dataPoints[0].value > 0,
  )
  assert.deepEqual(
    counters.map(({ dataPoints: [{ startTime, endTime, value }] }) => [startTime[0], endTime[0], value]),
    Array.from({ length: 3 }, () => [1_700_000_000, 1_700_000_003, 3]),
  )
})
