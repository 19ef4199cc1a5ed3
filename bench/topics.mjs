import { createTopic, plainKafka, using } from '../test/support/broker.mjs'
import { outgoing } from './workload.mjs'

const filled = new Map()

/** A topic of one partition in which the share `ratio` of the records is sampled. */
export async function filledTopic(records, ratio) {
  const key = `${records} ${ratio}`
  if (filled.has(key)) return filled.get(key)
  const topic = await createTopic()
  filled.set(key, topic)
  await using(plainKafka().producer(), async (producer) => {
    for (let start = 0; start < records; start += 1000) {
      const messages = Array.from({ length: 1000 }, (_, n) => outgoing(start + n, n < 1000 * ratio))
      await producer.send({ topic, messages })
    }
  })
  return topic
}
