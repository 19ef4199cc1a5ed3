import { test } from 'node:test'
import { promisify } from 'node:util'
import confluent from '@confluentinc/kafka-javascript'
import rdkafka from 'node-rdkafka'
import { traceConsumer, traceProducer } from 'kafka-otel'
import {
  assertCallsBack,
  assertRelayed,
  batchLoopSuite,
  numberedTopic,
  NUMBERS,
  streamLoopTest,
} from '../broker/loop-suite.mjs'
import { brokers, createTopic } from '../support/broker.mjs'

const call = (client, method, ...args) => promisify(client[method]).apply(client, args)
const base = (more) => ({ 'metadata.broker.list': brokers().join(), log_level: 0, ...more })
const group = (id) => [base({ 'group.id': id }), { 'auto.offset.reset': 'earliest' }]

async function connected(t, client) {
  await assertCallsBack('connect', (done) => client.connect({}, done), 1)
  t.after(() => client.isConnected() && call(client, 'disconnect'))
  return client
}

batchLoopSuite({
  name: 'Confluent',
  kafka: () => new confluent.KafkaJS.Kafka({ kafkaJS: { brokers: brokers(), logLevel: 0 } }),
  consumerConfig: (groupId) => ({ kafkaJS: { groupId, fromBeginning: true } }),
  subscription: (topic) => ({ topic }),
})

for (const [name, api] of Object.entries({ 'node-rdkafka': rdkafka, "Confluent's copy": confluent })) {
  const { HighLevelProducer, KafkaConsumer, Producer } = api

  async function sender(t) {
    const producer = await connected(t, traceProducer(new HighLevelProducer(base())))
    return (topic, value) => call(producer, 'produce', topic, null, value, null, Date.now())
  }

  for (const streamAsBatch of [false, true])
    streamLoopTest(`${name}${streamAsBatch ? ', streamAsBatch' : ''}`, async (t, topic, options) => {
      const send = await sender(t)
      const settings = { topics: [topic], ...(streamAsBatch && { streamAsBatch, fetchSize: 3 }) }
      const stream = traceConsumer(KafkaConsumer.createReadStream(...group(topic), settings), options)
      t.after(() => stream.destroy())
      return { stream, send }
    })

  async function relay(messages, send) {
    for (const { value } of messages) await send(value)
    return messages.length
  }
  const takers = {
    'a callback': (consumer, count, send) =>
      new Promise((resolve) => consumer.consume(count, (_, messages) => resolve(relay(messages, send)))),
    async promisify(consumer, count, send) {
      const messages = await call(consumer, 'consume', count)
      for (const { value } of messages) await send(value)
      return messages.length
    },
  }
  for (const [way, take] of Object.entries(takers))
    test(`${name}: consume(n) with ${way} keeps each record's trace, also in a batch of one`, async (t) => {
      const [topic, output, send] = await Promise.all([numberedTopic(), createTopic(), sender(t)])
      const consumer = await connected(t, traceConsumer(new KafkaConsumer(...group(topic))))
      consumer.subscribe([topic])
      for (let seen = 0; seen < NUMBERS.length;)
        seen += await take(consumer, seen < 2 ? 1 : 2, (value) => send(output, value))
      await assertRelayed(topic, output)
    })

  test(`${name}: every callback runs in its caller's context`, async (t) => {
    const topic = await createTopic()
    const producer = await connected(t, traceProducer(new HighLevelProducer(base())))
    const consumer = await connected(t, traceConsumer(new KafkaConsumer(...group(topic))))
    const place = { topic, partition: 0, offset: 0 }
    const send = (done) => producer.produce(topic, null, Buffer.from('v'), null, Date.now(), done)
    consumer.assign([place])
    consumer.setDefaultConsumeTimeout(10)
    await assertCallsBack('an empty consume', (done) => consumer.consume(1, done))
    await assertCallsBack('send from send', (done) => send(() => send(done)))
    for (const [client, method, ...args] of [
      [producer, 'getMetadata', { topic }],
      [producer, 'queryWatermarkOffsets', topic, 0, 5000],
      [producer, 'clusterId', 5000],
      [producer, 'flush', 5000],
      [consumer, 'offsetsForTimes', [place], 5000],
      [consumer, 'committed', [place], 5000],
      [consumer, 'commitCb', [place]],
      [consumer, 'seek', place, 5000],
    ]) {
      if (method in client) await assertCallsBack(method, (done) => client[method](...args, done))
    }
    const writer = await connected(t, traceProducer(new Producer(base({ 'transactional.id': topic }))))
    for (const step of [
      'initTransactions',
      'beginTransaction',
      'commitTransaction',
      'beginTransaction',
      'abortTransaction',
    ])
      await assertCallsBack(step, (done) => writer[step](...(step === 'beginTransaction' ? [] : [10_000]), done), 1)
    for (const client of [producer, consumer]) await assertCallsBack('disconnect', (done) => client.disconnect(done), 1)
  })
}
