import { readTopic } from 'kafka-otel/reader'
import { plainKafka, using } from './broker.mjs'

export const withAdmin = (task) => using(plainKafka().admin(), task)
export const valued = (values, more) => values.map((value) => ({ value, partition: 0, ...more }))

/** The result of a read, and in `values` what it handed over. */
export async function readValues(topic, { eachMessage, ...options } = {}) {
  const values = []
  const collect = (record) => (values.push(String(record.message.value)), eachMessage?.(record))
  return { values, ...(await readTopic(plainKafka(), { topic, eachMessage: collect, ...options })) }
}

export const deleteBefore = (topic, offset) =>
  withAdmin(async (admin) => {
    // kafkajs deletes only from topics whose metadata it has loaded.
    await admin.fetchTopicOffsets(topic)
    await admin.deleteTopicRecords({ topic, partitions: [{ partition: 0, offset }] })
  })
