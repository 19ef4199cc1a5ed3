// Adds the three attributes that SigNoz's Kafka view needs, with the official instrumentation's two hooks.
import { traceKafka } from 'kafka-otel'
import { disconnectOnSignal, plainKafka } from './setup.mts'

const [from = 'orders', to = 'invoices'] = process.argv.slice(2)
const [clientId, groupId] = ['billing', `${from}-billing`]
const sizeOf = ({ value }: { value: Buffer | string | null }): number => Buffer.byteLength(value ?? '')

const kafka = traceKafka(plainKafka(clientId), {
  producerHook: (span, { message }) =>
    span.setAttributes({ 'messaging.client_id': clientId, 'messaging.message.body.size': sizeOf(message) }),
  consumerHook: (span, { message }) =>
    span.setAttributes({
      'messaging.client_id': clientId,
      'messaging.message.body.size': sizeOf(message),
      'messaging.kafka.consumer.group': groupId,
    }),
})

const producer = kafka.producer()
const consumer = kafka.consumer({ groupId, maxWaitTimeInMs: 200 })
disconnectOnSignal(consumer, producer)
await Promise.all([producer.connect(), consumer.connect()])
await consumer.subscribe({ topic: from, fromBeginning: true })
await consumer.run({
  async eachMessage({ message }) {
    await producer.send({ topic: to, messages: [{ value: 'billed' }] })
    console.log(`billed offset ${message.offset}`)
  },
})
