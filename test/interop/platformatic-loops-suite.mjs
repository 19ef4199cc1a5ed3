// Needs Node 22.22 or later, so platformatic.test.mjs runs it in a process of its own.
import assert from 'node:assert/strict'
import { test } from 'node:test'
import * as current from '@platformatic/kafka'
import * as early from 'platformatic-kafka-1'
import { traceConsumer, traceProducer } from 'kafka-otel'
import { assertCallsBack, numberedTopic, NUMBERS, streamLoopTest } from '../broker/loop-suite.mjs'
import { brokers, createTopic, readRaw } from '../support/broker.mjs'
import { startReceiver } from '../../scripts/services/otlp-receiver.mjs'
import { IMPORT } from '../support/preloaded.mjs'
import { succeed } from '../support/programs.mjs'
import { here } from './support.mjs'

const base = (more) => ({ clientId: 'tests', bootstrapBrokers: brokers(), ...more })

for (const [name, { Consumer, Producer }] of Object.entries({ 'Platformatic 2': current, 'Platformatic 1': early })) {
  function clients(t, groupId, options) {
    const producer = traceProducer(new Producer(base()))
    const consumer = traceConsumer(new Consumer(base({ groupId })), options)
    t.after(() => Promise.all([producer.close(), consumer.close(true)]))
    return { producer, consumer }
  }

  streamLoopTest(name, async (t, topic, options) => {
    const { producer, consumer } = clients(t, topic, options)
    const stream = await consumer.consume({ topics: [topic], mode: 'earliest' })
    return { stream, send: (output, value) => producer.send({ messages: [{ topic: output, value }] }) }
  })

  test(`${name}: every callback runs in its caller's context`, async (t) => {
    const topic = await numberedTopic()
    const { producer, consumer } = clients(t, topic)
    const topics = [topic]
    const request = () => ({ messages: [{ topic, value: Buffer.from('v') }] })
    await assertCallsBack('send from send', (done) => producer.send(request(), () => producer.send(request(), done)))
    const stream = await consumer.consume({ topics, mode: 'earliest', autocommit: false, maxWaitTime: 100 })
    const messages = []
    await new Promise((resolve) => stream.on('data', (message) => messages.push(message) === 3 && resolve()))
    await assertCallsBack("a message's commit", (done) => messages.shift().commit(done))
    for (const [client, method, ...args] of [
      [producer, 'listApis'],
      [producer, 'metadata', { topics, forceUpdate: true }],
      [producer, 'connectToBrokers', null],
      [producer, 'getSendBrokers', request()],
      [producer, 'getSendConnections', request()],
      [producer, 'initIdempotentProducer', {}],
      [consumer, 'commit', { offsets: [{ topic, partition: 0, offset: 3n, leaderEpoch: 0 }] }],
      [consumer, 'listOffsets', { topics }],
      [consumer, 'listOffsetsWithTimestamps', { topics }],
      [consumer, 'listCommittedOffsets', { topics: [{ topic, partitions: [0] }] }],
      [consumer, 'getLag', { topics }],
      [consumer, 'findGroupCoordinator'],
      [consumer, 'fetch', { node: 1, topics: [], maxWaitTime: 10 }],
    ]) {
      if (method in client) await assertCallsBack(method, (done) => client[method](...args, done))
    }
    await assertCallsBack("a stream's close", (done) => stream.close(done), 1)
    await assertCallsBack('leaveGroup', (done) => consumer.leaveGroup(false, done), 1)
  })
}

const RELAY = `
  import { Consumer, Producer } from '@platformatic/kafka'
  const [topic, output] = process.argv.slice(1)
  const config = { clientId: 'relay', bootstrapBrokers: process.env.KAFKA_BROKERS.split(',') }
  const [producer, consumer] = [new Producer(config), new Consumer({ ...config, groupId: topic })]
  for await (const { value } of await consumer.consume({ topics: [topic], mode: 'earliest', maxWaitTime: 100 })) {
    await producer.send({ messages: [{ topic: output, value }] })
    if (String(value) === '${NUMBERS.at(-1)}') break
  }
  await Promise.all([producer.close(), consumer.close(true)])`

test('under the preload, a for await loop keeps every trace', async (t) => {
  const [topic, output, receiver] = await Promise.all([numberedTopic(), createTopic(), startReceiver()])
  t.after(() => receiver.stop())
  const env = { OTEL_EXPORTER_OTLP_ENDPOINT: receiver.endpoint, OTEL_NODE_RESOURCE_DETECTORS: 'env' }
  await succeed(process.execPath, [...IMPORT, '--input-type=module', '-e', RELAY, topic, output], {
    cwd: here('.'),
    env,
  })
  const sent = await readRaw(output, NUMBERS.length)
  assert.deepEqual(
    sent.map(({ headers }) => parseInt(String(headers.traceparent).slice(3, 35), 16)),
    NUMBERS,
  )
  assert.equal(receiver.spans().filter(({ name }) => name === `process ${topic}`).length, NUMBERS.length)
})
