import assert from 'node:assert/strict'
import { randomUUID } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { Kafka, logLevel } from 'kafkajs'
import { Connection } from '../../dist/cluster/connection.js'
import { commitOffsets } from '../../dist/cluster/groups.js'
import { using } from '../../scripts/services/kafka.mjs'

export { using }

export const uniqueName = (prefix) => `${prefix}-${randomUUID().slice(0, 8)}`

export function brokers() {
  assert.ok(process.env.KAFKA_BROKERS, 'no broker: run this file with scripts/test.mjs, or set KAFKA_BROKERS')
  return process.env.KAFKA_BROKERS.split(',')
}

export function plainKafka(config) {
  const retry = { initialRetryTime: 50, retries: 10 }
  return new Kafka({
    brokers: config?.brokers ?? brokers(),
    clientId: 'tests',
    logLevel: logLevel.NOTHING,
    retry,
    ...config,
  })
}

export async function until(condition, what, timeout = 60_000) {
  for (const deadline = Date.now() + timeout; ; await sleep(25)) {
    const result = await condition()
    if (result) return result
    assert.ok(Date.now() < deadline, `timed out waiting for ${what}`)
  }
}

/** Resolves once every partition has a leader that answers. */
export async function untilServed(topic, partitions, kafka = plainKafka()) {
  const served = async (admin) => (await admin.listTopics()).includes(topic) && admin.fetchTopicOffsets(topic)
  await until(async () => (await using(kafka.admin(), served).catch(() => [])).length === partitions, topic)
}

export async function createTopic({
  topic = uniqueName('topic'),
  partitions = 1,
  config = {},
  kafka = plainKafka(),
} = {}) {
  const configEntries = Object.entries(config).map(([name, value]) => ({ name, value: String(value) }))
  const topics = [{ topic, numPartitions: partitions, configEntries }]
  await using(kafka.admin(), (admin) => admin.createTopics({ topics, waitForLeaders: false }))
  await untilServed(topic, partitions, kafka)
  return topic
}

/** Writes with no wrapper. */
export const produce = (topic, messages, more) =>
  using(plainKafka().producer(), (producer) => producer.send({ topic, messages, ...more }))

/** The few places where the two clients are configured differently. */
export const kafkajsClient = {
  name: 'kafkajs',
  kafka: plainKafka,
  producerConfig: (config) => config,
  consumerConfig: (groupId, config) => ({ groupId, maxWaitTimeInMs: 100, ...config }),
  subscription: (topic) => ({ topic, fromBeginning: true }),
  manualCommit: { consumer: {}, run: { autoCommit: false } },
  offsetsOwner: (consumerGroupId) => ({ consumerGroupId }),
}

/** Runs a consumer of `kafka` over `topic` until `isDone()`. `handlers` may be a function of the consumer. */
export async function consume(kafka, topic, handlers, isDone, options = {}) {
  const { client = kafkajsClient, groupId = uniqueName('group'), config } = options
  await using(kafka.consumer(client.consumerConfig(groupId, config)), async (consumer) => {
    await consumer.subscribe(client.subscription(topic))
    await consumer.run(typeof handlers === 'function' ? handlers(consumer) : handlers)
    await until(isDone, `the consumer of ${topic}`)
  })
}

/** The first `count` messages, read with no wrapper. */
export async function readRaw(topic, count) {
  const messages = []
  const eachMessage = async ({ message }) => void messages.push(message)
  await consume(plainKafka(), topic, { eachMessage }, () => messages.length >= count)
  return messages
}

/** The group's offset for partition 0. */
export async function committedOffset(groupId, topic) {
  const [{ partitions }] = await using(plainKafka().admin(), (admin) =>
    admin.fetchOffsets({ groupId, topics: [topic] }),
  )
  return partitions.find(({ partition }) => partition === 0).offset
}

/** What retention would do to partition 0. */
export function deleteBefore(topic, offset) {
  return using(plainKafka().admin(), async (admin) => {
    await admin.fetchTopicOffsets(topic)
    await admin.deleteTopicRecords({ topic, partitions: [{ partition: 0, offset: String(offset) }] })
  })
}

/** One offset for each partition, in their order. kafkajs's own way joins the group, and takes five seconds. */
export async function setOffsets(groupId, topic, ...offsets) {
  const connection = new Connection(plainKafka(), {})
  try {
    await connection.open()
    await connection.addTopics([topic])
    await commitOffsets(
      connection,
      groupId,
      topic,
      offsets.map((offset, partition) => ({ partition, offset: String(offset) })),
    )
  } finally {
    await connection.close()
  }
}
