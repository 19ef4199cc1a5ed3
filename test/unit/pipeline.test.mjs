import assert from 'node:assert/strict'
import { test } from 'node:test'
import { deadLetter, eachEvent, injectContext, traceProducer, withBatchSpan } from 'kafka-otel'
import { batchOf, deliver, deliverBatch, fakeProducer, record, traceparent } from '../support/fakes.mjs'
import { recordMetrics, valuesBy } from '../support/metrics.mjs'
import '../support/recorder.mjs'

const NOW = 1_800_000_000_000
const origin = (topic, secondsAgo) => ({
  traceparent: traceparent(1, '00'),
  baggage: `kafka_otel.origin=${topic}@${NOW - secondsAgo * 1000}`,
})
const carried = ({ headers }) => headers?.baggage && decodeURIComponent(headers.baggage)

function setUp(t, options) {
  t.mock.timers.enable({ apis: ['Date'], now: NOW })
  const client = fakeProducer()
  const producer = traceProducer(client, { pipeline: true, ...options })
  const { meterProvider, collect } = recordMetrics()
  return {
    client,
    producer,
    send: (headers) => producer.send({ topic: 'next', messages: [{ value: 'v', headers }] }),
    options: { pipeline: true, meterProvider },
    ages: () => valuesBy(collect, 'kafka_otel.pipeline.age', 'kafka_otel.pipeline.origin'),
  }
}

test('the first send sets the origin, and an unsampled, linked hop passes it on and measures to its own end', async (t) => {
  const { client, send, options, ages } = setUp(t)
  await send({ baggage: 'tenant=a' })
  assert.equal(carried(client.sent[0]), `tenant=a,kafka_otel.origin=next@${NOW}`)
  await deliver(record(origin('first', 5)), () => (t.mock.timers.tick(2000), send()), { ...options, relation: 'link' })
  assert.deepEqual([carried(client.sent[1]), (await ages()).first.sum], [origin('first', 5).baggage, 7])
})

test('the oldest origin wins in a batch and in a fan-in, and survives an outbox and a dead letter', async (t) => {
  const { client, producer, send, options, ages } = setUp(t)
  const inputs = [origin('young', 1), origin('old', 9), {}]
  let row
  await deliverBatch(batchOf(inputs), () => ((row = injectContext({})), send()), options)
  assert.deepEqual(
    Object.values(await ages()).map(({ sum }) => sum),
    [1, 9],
  )
  await withBatchSpan(
    inputs.map((headers) => record(headers)),
    () => send(),
    options,
  )
  await send(row)
  await deliver(
    record(inputs[1]),
    eachEvent(() => assert.fail(), { onError: deadLetter(producer, 'dlq') }),
    options,
  )
  assert.deepEqual(client.sent.map(carried), Array(4).fill(inputs[1].baggage))
})

test('a malformed origin is replaced, one from the future is 0 seconds old, and origins are bounded', async (t) => {
  const { client, send, options, ages } = setUp(t)
  for (const value of ['', 'a@', '@5', 'a@-5', 'a@1e9', 'a@NaN', `a@${'9'.repeat(400)}`]) {
    await deliver(record({ baggage: `kafka_otel.origin=${value}` }), () => send(), options)
    assert.equal(carried(client.sent.at(-1)), `kafka_otel.origin=next@${NOW}`)
  }
  for (let n = 0; n < 100; n++) deliver(record(origin(`t${n}`, -60)), () => {}, options)
  const series = await ages()
  assert.deepEqual([Object.keys(series).length, series._OTHER.count, series.t0.max], [65, 36, 0])
})

test('shouldInject holds the origin back', async (t) => {
  const { client, send, options } = setUp(t, { shouldInject: () => false })
  await deliver(record(origin('first', 5)), () => send(), options)
  assert.equal(client.sent[0].headers, undefined)
})

test('the age starts when an outbox row is written, and the send fills in its topic', async (t) => {
  const { client, send, options } = setUp(t)
  const row = injectContext({}, undefined, options)
  // What the readers of earlier releases accept.
  assert.match(row.baggage, new RegExp(`^kafka_otel\\.origin=[\\w.-]{1,249}@${NOW}$`))
  t.mock.timers.tick(20_000)
  await send(row)
  assert.equal(carried(client.sent[0]), `kafka_otel.origin=next@${NOW}`)
})
