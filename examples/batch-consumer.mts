// Forwards each batch in one send, and every record stays in its own trace.
import { injectContext, traceKafka, withRecordSpan } from 'kafka-otel'
import { disconnectOnSignal, plainKafka } from './setup.mts'

const [from = 'orders', to = 'archive'] = process.argv.slice(2)
const kafka = traceKafka(plainKafka('batch-consumer'))

const producer = kafka.producer()
const consumer = kafka.consumer({ groupId: `${from}-archiver`, maxWaitTimeInMs: 200 })
disconnectOnSignal(consumer, producer)
await Promise.all([producer.connect(), consumer.connect()])
await consumer.subscribe({ topic: from, fromBeginning: true })
await consumer.run({
  async eachBatch({ batch: { topic, partition, messages } }) {
    const out = messages.map((message) =>
      withRecordSpan({ topic, partition, message }, () => ({
        key: message.key,
        value: message.value,
        headers: injectContext(message.headers),
      })),
    )
    await producer.send({ topic: to, messages: out })
    console.log(`forwarded up to offset ${messages.at(-1)?.offset}`)
  },
})
