// Relays one topic to another with Confluent's KafkaJS API. Start it with --import kafka-otel/register.
import confluent from '@confluentinc/kafka-javascript'

const [from, to] = process.argv.slice(2)
const kafka = new confluent.KafkaJS.Kafka({ 'bootstrap.servers': process.env.KAFKA_BROKERS, log_level: 3 })
const producer = kafka.producer()
const consumer = kafka.consumer({ 'group.id': `${from}-relay`, 'auto.offset.reset': 'earliest' })
process.once('SIGTERM', () => consumer.disconnect().then(() => producer.disconnect()))

await Promise.all([producer.connect(), consumer.connect()])
await consumer.subscribe({ topic: from })
await consumer.run({
  async eachMessage({ message: { value, offset } }) {
    await producer.send({ topic: to, messages: [{ value }] })
    console.log(`relayed offset ${offset}`)
  },
})
