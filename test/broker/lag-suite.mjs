import assert from 'node:assert/strict'
import { test } from 'node:test'
import { traceKafka } from 'kafka-otel'
import { createTopic, plainKafka, produce, until, using } from '../support/broker.mjs'
import { recordLag, valuesBy } from '../support/metrics.mjs'

import { named } from '../support/recorder.mjs'

export const many = (length, partition) => Array.from({ length }, () => ({ value: 'v', partition }))

export async function startConsumer(t, client, topic, lag, handlers, config) {
  const consumer = traceKafka(client.kafka(), lag.options).consumer(client.consumerConfig(topic, config))
  t.after(() => consumer.disconnect())
  await consumer.connect()
  await consumer.subscribe(client.subscription(topic))
  await consumer.run(handlers)
  return consumer
}

/** Lag with what only the KafkaJS API has: batches, and pausing. */
export function lagSuite(client) {
  test('lag counts the part of a batch that is not resolved, and a partition that waits behind it', async (t) => {
    const topic = await createTopic({ partitions: 2 })
    await produce(topic, many(500, 0))
    const lag = recordLag()
    let release
    const released = new Promise((resolve) => (release = resolve))
    t.after(release)
    async function eachBatch({ batch, resolveOffset }) {
      for (const { offset } of batch.messages) {
        if (offset === '3') await released
        resolveOffset(offset)
      }
    }
    await startConsumer(t, client, topic, lag, { eachBatch })
    await lag.becomes({ 0: 497, 1: 0 })
    await produce(topic, many(7, 1))
    await lag.becomes({ 0: 497, 1: 7 })
    release()
    await lag.becomes({ 0: 0, 1: 0 })
  })

  test('lag stays, and rises, while a handler fails on one record again and again', async (t) => {
    const topic = await createTopic()
    await produce(topic, many(10))
    const lag = recordLag()
    let failures = 0
    const eachMessage = async ({ message }) => assert.ok(message.offset !== '3' || ++failures === 0)
    await startConsumer(t, client, topic, lag, { eachMessage })
    await until(() => failures > 1, 'a second failure')
    await lag.becomes({ 0: 7 })
    await produce(topic, many(5))
    await lag.becomes({ 0: 12 })
  })

  test("lag starts at the group's offset, and follows a seek while the consumer is paused", async (t) => {
    const topic = await createTopic()
    await produce(topic, many(10))
    let handled = 0
    const first = await startConsumer(t, client, topic, recordLag(), { eachMessage: async () => void handled++ })
    await until(() => handled === 10, 'the records')
    await first.disconnect()
    const lag = recordLag()
    const consumer = await startConsumer(t, client, topic, lag, { eachMessage: async () => {} })
    await lag.becomes({ 0: 0 })
    consumer.pause([{ topic }])
    await new Promise((resolve) => setTimeout(resolve, 500))
    consumer.seek({ topic, partition: 0, offset: '4' })
    await lag.becomes({ 0: 6 })
  })

  test("a deleted topic takes no other topic's lag with it", async (t) => {
    t.mock.method(console, 'warn', () => {})
    const [topic, doomed] = await Promise.all([createTopic(), createTopic()])
    await produce(topic, many(10))
    const lag = recordLag()
    let release
    const released = new Promise((resolve) => (release = resolve))
    t.after(release)
    const both = {
      ...client,
      subscription: () => ({ ...client.subscription(topic), topic: undefined, topics: [topic, doomed] }),
    }
    await startConsumer(t, both, topic, lag, { eachMessage: () => released }, { allowAutoTopicCreation: false })
    const byTopic = (name) => valuesBy(lag.collect, `kafka_otel.consumer.${name}`, 'messaging.destination.name')
    await until(async () => (await byTopic('lag'))[doomed] === 0, 'both topics')
    await using(plainKafka().admin(), (admin) => admin.deleteTopics({ topics: [doomed] }))
    await until(async () => (await byTopic('lag_unknown'))[doomed] === 1, 'the lag to be unknown')
    await produce(topic, many(5))
    await until(async () => (await byTopic('lag'))[topic] === 15, "the other topic's lag")
    release()
    await until(() => named(`process ${topic}`).length > 0, 'the record')
  })

  test('lag rises while the consumer is paused, and its series end with the consumer', async (t) => {
    const topic = await createTopic()
    await produce(topic, many(2))
    const lag = recordLag()
    const consumer = await startConsumer(t, client, topic, lag, { eachMessage: async () => {} })
    await lag.becomes({ 0: 0 })
    consumer.pause([{ topic }])
    await new Promise((resolve) => setTimeout(resolve, 500))
    await produce(topic, many(5))
    await lag.becomes({ 0: 5 })
    await consumer.disconnect()
    assert.deepEqual([await lag.read(), await lag.read()], [{ 0: 0 }, {}])
  })
}
