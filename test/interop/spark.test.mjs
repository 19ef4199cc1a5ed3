import assert from 'node:assert/strict'
import { test } from 'node:test'
import { eachEvent } from 'kafka-otel'
import { readTopic } from 'kafka-otel/reader'
import { mavenJars } from '../../scripts/services/tools.mjs'
import { brokers, createTopic, plainKafka, produce, using } from '../support/broker.mjs'
import { traceparent } from '../support/fakes.mjs'
import { produceWithJava } from '../support/java.mjs'
import { allJars, base64, inLogOrder, javaProgram, jsonLines } from './support.mjs'

const ARTIFACTS = ['spark-sql_2.13', 'spark-sql-kafka-0-10_2.13'].map((name) => `org.apache.spark:${name}:4.3.0`)
const OPENS = ['sun.nio.ch', 'sun.util.calendar'].map((name) => `--add-opens=java.base/${name}=ALL-UNNAMED`)
const TIMESTAMP_TYPES = { NoTimestampType: -1, CreateTime: 0, LogAppendTime: 1 }

/** Odd headers, a tombstone, more than one fetch of records, transactions, and an empty partition. */
async function variedTopic() {
  const topic = await createTopic({ partitions: 4 })
  await produceWithJava(['headers', topic])
  for (let start = 1; start < 3000; start += 500) {
    const message = (n) => ({ partition: 2, value: `${n}`.padEnd(500), headers: { traceparent: traceparent(n) } })
    await produce(
      topic,
      Array.from({ length: 500 }, (_, n) => message(start + n)),
    )
  }
  await using(plainKafka().producer({ transactionalId: topic }), async (producer) => {
    for (const ending of ['abort', 'commit']) {
      const transaction = await producer.transaction()
      await transaction.send({ topic, messages: [{ partition: 0, value: ending }] })
      await transaction[ending]()
    }
  })
  return topic
}

function asSparkRow({ key, value, metadata: { topic, partition, offset, timestamp, timestampType }, headers }) {
  const list = headers.keys().flatMap((name) => headers.all(name).map((bytes) => ({ key: name, value: base64(bytes) })))
  return {
    key: base64(key),
    value: base64(value),
    topic,
    partition,
    offset: Number(offset),
    timestamp,
    timestampType: TIMESTAMP_TYPES[timestampType],
    headers: list.length > 0 ? list : null,
  }
}

test("a snapshot by readTopic equals Spark's batch read, row for row", async () => {
  const spark = await javaProgram('SparkRead', allJars(await mavenJars('Spark', ARTIFACTS)))
  const topic = await variedTopic()
  const theirs = jsonLines(
    await spark([brokers().join(), topic], { flags: OPENS, env: { SPARK_LOCAL_IP: '127.0.0.1' } }),
  )
  const ours = []
  await readTopic(plainKafka(), { topic, eachMessage: eachEvent((event) => ours.push(asSparkRow(event))) })
  assert.equal(ours.length, 5 + 3000 + 1)
  assert.deepEqual(inLogOrder(ours), inLogOrder(theirs))
})
