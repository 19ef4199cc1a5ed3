// A record is counted once, whichever way it reaches a span.
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { deadLetter, withBatchSpan, withRecordSpan } from 'kafka-otel'
import { fromLambda } from 'kafka-otel/sources'
import { batchOf, deliver, deliverBatch, fakeProducer, record, tracedHandlers } from '../support/fakes.mjs'
import { recordMetrics, valuesBy } from '../support/metrics.mjs'
import { spans } from '../support/recorder.mjs'

function counting() {
  const { meterProvider, collect } = recordMetrics()
  const problems = []
  const options = { meterProvider, onContextProblem: (problem) => problems.push(problem.record.message.offset) }
  const counted = async () =>
    (await valuesBy(collect, 'messaging.client.consumed.messages', 'messaging.destination.name')).orders
  return { options, problems, counted }
}

test("a Lambda event's records are counted by their batch, and their problems told", async () => {
  const { options, problems, counted } = counting()
  const headers = [{ traceparent: [120] }]
  const records = fromLambda([0, 1, 2].map((offset) => ({ topic: 'orders', partition: 0, offset, headers })))
  withBatchSpan(records, () => records.forEach((one) => withRecordSpan(one, () => {})), options)
  assert.deepEqual([await counted(), problems], [3, ['0', '1', '2']])
})

test("gathered records are not counted again, and have their consumer's settings", async () => {
  const { options, problems, counted } = counting()
  const gathered = []
  deliver(record({ traceparent: 'x' }), (one) => gathered.push(one), { ...options, groupId: 'totals' })
  withBatchSpan([...gathered, record({})], () => {})
  assert.deepEqual([await counted(), problems], [2, ['7']])
  assert.equal(spans.at(-1).attributes['messaging.consumer.group.name'], 'totals')
})

test("a copy of a batch's message is not counted again", async () => {
  const { options, counted } = counting()
  const eachBatch = ({ batch }) =>
    batch.messages.forEach((message) => withRecordSpan({ ...batch, message: { ...message } }, () => {}))
  deliverBatch(batchOf([{}, {}]), eachBatch, options)
  assert.equal(await counted(), 2)
})

test('of the records that kafkajs has fetched together, each is counted once, however it was first met', async () => {
  const fetched = () => {
    const batchContext = {}
    return ['0', '1'].map((offset) => record({}, { offset, batchContext }))
  }
  const asBatch = (records) => ({ batch: { ...batchOf([]), messages: records.map(({ message }) => message) } })
  for (const meet of [
    (records, options) => records.forEach((one) => deliver(one, () => {}, options)),
    (records, options) => tracedHandlers({ eachBatch() {} }, options).eachBatch(asBatch(records)),
    (records, options) =>
      tracedHandlers({ eachBatch() {}, eachBatchAutoResolve: false }, options).eachBatch(asBatch(records)),
    ([first], options) => withBatchSpan([first], () => {}, options),
  ]) {
    const [{ options, counted }, records] = [counting(), fetched()]
    meet(records, options)
    for (const one of records) withRecordSpan(one, () => {}, options)
    assert.equal(await counted(), 2, String(meet))
  }
})

test('a rebalance that reaches deadLetter is thrown, and no letter is sent', async () => {
  const sender = fakeProducer()
  const rebalance = Object.assign(new Error('wait'), { name: 'KafkaJSProtocolError', type: 'REBALANCE_IN_PROGRESS' })
  await assert.rejects(deadLetter(sender, 'parked')(rebalance, record({})), (error) => error === rebalance)
  assert.deepEqual(sender.sent, [])
})

test('a record is counted once and looks as it did, also a frozen one', async () => {
  const { options, counted } = counting()
  const records = [record({}), record({}, { offset: '8' })]
  Object.freeze(records[1].message)
  const before = records.map(({ message }) => Reflect.ownKeys(message))
  for (const one of [...records, ...records]) withRecordSpan(one, () => {}, options)
  assert.deepEqual([await counted(), records.map(({ message }) => Reflect.ownKeys(message))], [2, before])
})
