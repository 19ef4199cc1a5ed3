// Relays one topic to another with kafkajs. Start it with --import kafka-otel/register.
import { Kafka, logLevel } from 'kafkajs'

const [from, to] = process.argv.slice(2)
const kafka = new Kafka({ brokers: process.env.KAFKA_BROKERS.split(','), logLevel: logLevel.ERROR })
const producer = kafka.producer()
const consumer = kafka.consumer({ groupId: `${from}-relay`, maxWaitTimeInMs: 200 })
process.once('SIGTERM', () => consumer.disconnect().then(() => producer.disconnect()))

await Promise.all([producer.connect(), consumer.connect()])
await consumer.subscribe({ topic: from, fromBeginning: true })
await consumer.run({
  async eachMessage({ message: { value, offset } }) {
    await producer.send({ topic: to, messages: [{ value }] })
    console.log(`relayed offset ${offset}`)
  },
})
