// An ordinary kafkajs consumer. Only the traceKafka call is new.
import { traceKafka } from 'kafka-otel'
import { disconnectOnSignal, plainKafka } from './setup.mts'

const [topic = 'orders'] = process.argv.slice(2)
const kafka = traceKafka(plainKafka('existing-consumer'))

const consumer = kafka.consumer({ groupId: `${topic}-printer`, maxWaitTimeInMs: 200 })
disconnectOnSignal(consumer)
await consumer.connect()
await consumer.subscribe({ topic, fromBeginning: true })
await consumer.run({
  eachMessage: async ({ message }) => console.log(`got offset ${message.offset}`),
})
