// Forwards each batch in one send, and every record stays in its own trace.
import { traceKafka } from 'kafka-otel'
import { disconnectOnSignal, plainKafka } from './setup.mts'

const [from = 'orders', to = 'archive'] = process.argv.slice(2)
const kafka = traceKafka(plainKafka('batch-consumer'))

const producer = kafka.producer()
const consumer = kafka.consumer({ groupId: `${from}-archiver`, maxWaitTimeInMs: 200 })
disconnectOnSignal(consumer, producer)
await Promise.all([producer.connect(), consumer.connect()])
await consumer.subscribe({ topic: from, fromBeginning: true })
await consumer.run({
  async eachBatch({ batch: { messages } }) {
    await producer.send({ topic: to, messages: messages.map(({ key, value }) => ({ key, value })) })
    console.log(`forwarded up to offset ${messages.at(-1)?.offset}`)
  },
})
