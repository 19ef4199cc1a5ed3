import assert from 'node:assert/strict'
import { test } from 'node:test'
import { SpanStatusCode } from '@opentelemetry/api'
import { eachEvent, traceConsumer, traceKafka, traceProducer } from 'kafka-otel'
import { json } from 'kafka-otel/decoders'
import {
  brokers,
  committedOffset,
  consume,
  createTopic,
  kafkajsClient,
  plainKafka,
  produce,
  readRaw,
  until,
  using,
} from '../support/broker.mjs'
import { recordMetrics } from '../support/metrics.mjs'
import { named, only, spans } from '../support/recorder.mjs'
import { kafkajsDriver } from '../support/kafkajs-driver.mjs'
import { clientSuite } from './client-suite.mjs'
import { wrapperSuite } from './wrapper-suite.mjs'

wrapperSuite(kafkajsClient)
clientSuite(kafkajsDriver(kafkajsClient))

test("the group, client id and server are learnt from a consumer's events, and the server stays off metrics", async () => {
  const topic = await createTopic()
  await produce(topic, [{ value: 'v' }])
  const { meterProvider, collect } = recordMetrics()
  const kafka = { consumer: (config) => traceConsumer(plainKafka().consumer(config), { meterProvider }) }
  await consume(kafka, topic, { eachMessage: async () => {} }, () => spans.length, { groupId: topic })
  const { attributes } = only(`process ${topic}`)
  assert.deepEqual([attributes['messaging.consumer.group.name'], attributes['messaging.client.id']], [topic, 'tests'])
  assert.ok(brokers().includes(`${attributes['server.address']}:${attributes['server.port']}`))
  const [point] = (await collect())['messaging.process.duration'].dataPoints
  assert.deepEqual(
    [point.attributes['messaging.consumer.group.name'], point.attributes['server.address']],
    [topic, undefined],
  )
})

test('a handler that rejects with null ends its span, and kafkajs reacts as it does unwrapped', async () => {
  const topic = await createTopic()
  await produce(topic, [{ value: 'v' }])
  async function crashOf(kafka) {
    let crash
    const handlers = (consumer) => {
      consumer.on(consumer.events.CRASH, ({ payload }) => (crash = [payload.error.message, payload.restart]))
      return { eachMessage: () => Promise.reject(null) }
    }
    await consume(kafka, topic, handlers, () => crash)
    return crash
  }
  assert.deepEqual(await crashOf(traceKafka(plainKafka())), await crashOf(plainKafka()))
  const { status, attributes } = only(`process ${topic}`)
  assert.deepEqual([status.code, attributes['error.type']], [SpanStatusCode.ERROR, '_OTHER'])
})

test('a record that cannot be decoded is delivered again and never committed', async () => {
  const topic = await createTopic()
  await produce(topic, [{ value: '1' }, { value: '{' }, { value: '3' }])
  const values = []
  const eachMessage = eachEvent(({ value }) => values.push(value), { decode: { value: json() } })
  await consume(traceKafka(plainKafka()), topic, { eachMessage }, () => spans.length >= 3, { groupId: topic })
  assert.deepEqual([values, await committedOffset(topic, topic)], [[1], '1'])
})

test('headers named like members of Object.prototype can be forwarded', async () => {
  const [first, second] = await Promise.all([createTopic(), createTopic()])
  const names = ['constructor', 'toString', '__proto__']
  await produce(first, [{ value: 'v', headers: Object.fromEntries(names.map((name) => [name, name])) }])
  const [{ headers }] = await readRaw(first, 1)
  await using(traceKafka(plainKafka()).producer(), (producer) =>
    producer.send({ topic: second, messages: [{ value: 'v', headers }] }),
  )
  const [forwarded] = await readRaw(second, 1)
  assert.deepEqual(
    names.map((name) => forwarded.headers[name].slice(1).join()),
    names,
  )
})

test('with acks: 0 no position is claimed, and a refused send has its protocol code', async () => {
  const topic = await createTopic({ config: { 'max.message.bytes': 1000 } })
  await using(traceKafka(plainKafka()).producer(), async (producer) => {
    assert.deepEqual(await producer.send({ topic, acks: 0, messages: [{ value: 'v' }] }), [])
    await assert.rejects(producer.send({ topic, messages: [{ value: 'v'.repeat(2000) }] }), {
      type: 'MESSAGE_TOO_LARGE',
    })
  })
  assert.deepEqual(
    spans.map(({ attributes }) => [attributes['messaging.kafka.offset'], attributes['error.type']]),
    [
      [undefined, undefined],
      [undefined, 'MESSAGE_TOO_LARGE'],
    ],
  )
})

test('a rebalance thrown from heartbeat() is no span error', async () => {
  const topic = await createTopic()
  await produce(topic, [{ value: 'v' }])
  const group = { groupId: topic, config: { heartbeatInterval: 50 } }
  let thrown
  let joined
  async function eachMessage({ heartbeat }) {
    if (thrown) return
    joined = consume(plainKafka(), topic, { eachMessage: async () => {} }, () => thrown, group)
    await until(() => heartbeat().then(() => false), 'a rebalance').catch((error) => Promise.reject((thrown = error)))
  }
  await consume(traceKafka(plainKafka()), topic, { eachMessage }, () => thrown && joined.then(() => true), group)
  assert.equal(thrown.type, 'REBALANCE_IN_PROGRESS')
  assert.equal(named(`process ${topic}`)[0].status.code, SpanStatusCode.UNSET)
})

test('a send that resolves with records that no broker has fails its span, and says so', async (t) => {
  const warn = t.mock.method(console, 'warn', () => {})
  const topic = await createTopic({ partitions: 2 })
  const to = (...partitions) => ({ topic, messages: partitions.map((partition) => ({ value: 'v', partition })) })
  await using(traceProducer(plainKafka().producer()), async (producer) => {
    await producer.send(to(0, 1, undefined, undefined))
    await producer.send({ ...to(0, 1), acks: 0 })
    assert.equal((await producer.send(to(0, 9, 9))).length, 1)
  })
  assert.deepEqual(
    named(`send ${topic}`).map(({ attributes }) => attributes['error.type']),
    [undefined, undefined, 'UNACKNOWLEDGED_RECORDS'],
  )
  assert.equal(warn.mock.callCount(), 1)
  assert.match(warn.mock.calls[0].arguments[0], /no broker acknowledged 2 of its 3 records/)
})

test('a partitioner gets the very message, and what it writes there is sent', async () => {
  const topic = await createTopic({ partitions: 2 })
  const given = { value: 'v', headers: { region: 'eu' } }
  const seen = []
  function partitioner({ message }) {
    seen.push([message === given, { ...message.headers }])
    message.headers.routed = 'yes'
    return 1
  }
  const producer = traceKafka(plainKafka()).producer({ createPartitioner: () => partitioner })
  await using(producer, () => producer.send({ topic, messages: [given] }))
  assert.deepEqual(seen, [[true, { region: 'eu' }]])
  assert.deepEqual(Object.keys((await readRaw(topic, 1))[0].headers), ['region', 'routed', 'traceparent'])
})
