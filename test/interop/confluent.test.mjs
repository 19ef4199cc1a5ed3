import assert from 'node:assert/strict'
import { join } from 'node:path'
import { test } from 'node:test'
import confluent from '@confluentinc/kafka-javascript'
import { deadLetter, eachEvent, traceConsumer, traceKafka } from 'kafka-otel'
import { readTopic } from 'kafka-otel/reader'
import { testRecord } from 'kafka-otel/testing'
import { root } from '../../scripts/project.mjs'
import { clientSuite } from '../broker/client-suite.mjs'
import { lagSuite } from '../broker/lag-suite.mjs'
import { kafkajsDriver } from '../support/kafkajs-driver.mjs'
import { wrapperSuite } from '../broker/wrapper-suite.mjs'
import { brokers, consume, createTopic, produce, readRaw, using } from '../support/broker.mjs'
import { assertTracedOnce, IMPORT, runRelay } from '../support/preloaded.mjs'
import { succeed } from '../support/programs.mjs'
import { only, spans } from '../support/recorder.mjs'
import { here, LARGE_LETTERS } from './support.mjs'

const { Kafka, logLevel } = confluent.KafkaJS

const client = {
  name: 'confluent',
  protocols: ['classic', 'consumer'],
  kafka: () => new Kafka({ kafkaJS: { brokers: brokers(), clientId: 'tests', logLevel: logLevel.NOTHING } }),
  producerConfig: (config) => ({ kafkaJS: config }),
  consumerConfig: (groupId, config) => ({ kafkaJS: { groupId, fromBeginning: true, maxWaitTimeInMs: 100, ...config } }),
  subscription: (topic) => ({ topic }),
  manualCommit: { consumer: { autoCommit: false }, run: {} },
  offsetsOwner: (_, consumer) => ({ consumer }),
}

wrapperSuite(client)
clientSuite({
  ...kafkajsDriver(client),
  async letterProducer(takesLarge, config) {
    const producer = traceKafka(client.kafka()).producer({ ...(takesLarge && LARGE_LETTERS), ...config })
    await producer.connect()
    return { client: producer, close: () => producer.disconnect() }
  },
})
lagSuite(client)

test('a producer with serializers is refused for letters, and so is one whose acks show only when it connects', async () => {
  const serializing = traceKafka(client.kafka()).producer({ 'js.value.serializer.builder': {} })
  assert.throws(() => deadLetter(serializing, 'dlq'), /with serializers/)
  const producer = client.kafka().producer({ kafkaJS: { acks: 1 } })
  const park = deadLetter(producer, 'dlq')
  await using(producer, () => assert.rejects(park(new Error(), testRecord({})), /acks=1/))
})

test("a producer that is its own transaction: one span a send, each under its own transaction's", async () => {
  const topic = await createTopic()
  const request = { topic, messages: [{ value: 'v' }] }
  await using(traceKafka(client.kafka()).producer({ kafkaJS: { transactionalId: topic } }), async (producer) => {
    for (const send of [() => producer.send(request), () => producer.sendBatch({ topicMessages: [request] })]) {
      assert.equal(await producer.transaction(), producer)
      await send()
      await producer.commit()
    }
  })
  assert.deepEqual(
    spans.map((span) => [span.name, spans.findIndex((parent) => parent.spanContext() === span.parentSpanContext)]),
    [
      [`send ${topic}`, 1],
      ['transaction', -1],
      [`send ${topic}`, 3],
      ['transaction', -1],
    ],
  )
})

test("librdkafka's own names give the group and the client id", async () => {
  const topic = await createTopic()
  await produce(topic, [{ value: 'v' }])
  const config = { 'group.id': topic, 'client.id': 'dotted', 'auto.offset.reset': 'earliest' }
  const kafka = traceKafka(new Kafka({ 'bootstrap.servers': brokers().join(), log_level: 0 }))
  const options = { client: { ...client, consumerConfig: () => config } }
  await consume(kafka, topic, { eachMessage: eachEvent(() => {}) }, () => spans.length, options)
  const { attributes } = only(`process ${topic}`)
  assert.deepEqual([attributes['messaging.consumer.group.name'], attributes['messaging.client.id']], [topic, 'dotted'])
})

test("error.type is the error's code, and a record with no room for trace headers goes without", async (t) => {
  const warn = t.mock.method(console, 'warn', () => {})
  const topic = await createTopic({ config: { 'max.message.bytes': 1000 } })
  await using(traceKafka(client.kafka()).producer(), async (producer) => {
    for (const message of [{ value: 'v', partition: 9 }, { value: 'v'.repeat(2000) }]) {
      await assert.rejects(producer.send({ topic, messages: [message] }))
    }
    await producer.send({ topic, messages: [{ value: 'v'.repeat(900) }] })
  })
  assert.deepEqual(
    spans.map(({ attributes }) => attributes['error.type']),
    ['_UNKNOWN_PARTITION', 'MSG_SIZE_TOO_LARGE', undefined],
  )
  assert.match(warn.mock.calls[0].arguments[0], /no room for trace headers/)
})

test('readTopic says that it needs kafkajs', async () => {
  await assert.rejects(readTopic(client.kafka(), { topic: 'any', eachMessage() {} }), /must be a Kafka from kafkajs/)
})

test("the wrappers keep Confluent's own types", async () => {
  const flags = ['--noEmit', '--strict', '--skipLibCheck', '--module', 'node16', '--target', 'es2022']
  await succeed(join(root, 'node_modules/.bin/tsc'), [...flags, here('confluent-usage.ts')])
})

for (const args of [
  [...IMPORT, 'service/confluent.mjs'],
  ['--require', 'kafka-otel/register', 'service/confluent.cjs'],
]) {
  test(`an unmodified application is traced: node ${args.join(' ')}`, async () => {
    const run = await runRelay(args, { cwd: here('.') })
    await assertTracedOnce(run)
    assert.equal(
      run.spans.find(({ name }) => name === `process ${run.FROM}`).attributes['messaging.consumer.group.name'],
      run.FROM,
    )
  })
}

test("the group and the client id are learnt from the Kafka's own config, also by traceConsumer alone", async () => {
  const topic = await createTopic()
  await produce(topic, [{ value: 'v' }])
  const config = { 'bootstrap.servers': brokers().join(), 'group.id': topic, 'auto.offset.reset': 'earliest' }
  const kafka = new Kafka({ ...config, log_level: 0, kafkaJS: { brokers: brokers(), clientId: 'shared' } })
  const wrapping = { consumer: () => traceConsumer(kafka.consumer({})) }
  await consume(wrapping, topic, { eachMessage: async () => {} }, () => spans.length, { client })
  const { attributes } = only(`process ${topic}`)
  assert.deepEqual([attributes['messaging.consumer.group.name'], attributes['messaging.client.id']], [topic, 'shared'])
})

test('a send that is pending at disconnect() ends as failed', async () => {
  const topic = await createTopic()
  const producer = traceKafka(client.kafka()).producer()
  await producer.connect()
  // Its report is never polled.
  producer._getInternalClient().produce = () => true
  void producer.send({ topic, messages: [{ value: 'a' }, { value: 'b' }] })
  await producer.disconnect()
  assert.deepEqual(
    spans.map(({ attributes }) => attributes['error.type']),
    Array(3).fill('NO_DELIVERY_REPORT'),
  )
})

test("a serializer sees the caller's headers alone, and what it writes is sent", async () => {
  const topic = await createTopic()
  const seen = []
  async function serialize(_, value, headers) {
    seen.push({ ...headers })
    headers.schema = '7'
    return Buffer.from(value)
  }
  const config = { 'js.value.serializer.builder': { build: (given) => [{ serialize, close() {} }, given] } }
  await using(traceKafka(client.kafka()).producer(config), (producer) =>
    producer.send({ topic, messages: [{ value: 'v', headers: { region: 'eu' } }] }),
  )
  assert.deepEqual(seen, [{ region: 'eu' }])
  assert.deepEqual(Object.keys((await readRaw(topic, 1))[0].headers), ['region', 'schema', 'traceparent'])
})
