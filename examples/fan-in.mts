// Gathers records, and once a second sends one total in a span that links to the trace of each.
import { traceKafka, withBatchSpan } from 'kafka-otel'
import type { KafkaRecord } from 'kafka-otel'
import { disconnectOnSignal, plainKafka } from './setup.mts'

const [input = 'orders', output = 'totals'] = process.argv.slice(2)
const kafka = traceKafka(plainKafka('fan-in'))
const producer = kafka.producer()
const consumer = kafka.consumer({ groupId: `${input}-totals`, maxWaitTimeInMs: 200 })
disconnectOnSignal(consumer, producer)
await Promise.all([producer.connect(), consumer.connect()])

const gathered: KafkaRecord[] = []

async function flush(): Promise<void> {
  const records = gathered.splice(0)
  if (records.length > 0) {
    await withBatchSpan(records, async () => {
      await producer.send({ topic: output, messages: [{ value: String(records.length) }] })
      // Only now, so that a crash before the send loses nothing.
      const last = new Map(records.map(({ partition, message }) => [partition, BigInt(message.offset)]))
      await consumer.commitOffsets(
        [...last].map(([partition, offset]) => ({ topic: input, partition, offset: String(offset + 1n) })),
      )
    })
    console.log(`sent a total of ${records.length}`)
  }
  setTimeout(flush, 1000).unref()
}

await consumer.subscribe({ topic: input, fromBeginning: true })
await consumer.run({ autoCommit: false, eachMessage: async (record) => void gathered.push(record) })
await flush()
