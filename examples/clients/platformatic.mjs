// Relays one topic to another with @platformatic/kafka. Start it with --import kafka-otel/register.
import { Consumer, Producer } from '@platformatic/kafka'

const [from, to] = process.argv.slice(2)
const config = { clientId: 'relay', bootstrapBrokers: process.env.KAFKA_BROKERS.split(',') }
const producer = new Producer(config)
const consumer = new Consumer({ ...config, groupId: `${from}-relay` })
process.once('SIGTERM', () => consumer.close(true))

const stream = await consumer.consume({
  topics: [from],
  mode: 'committed',
  fallbackMode: 'earliest',
  autocommit: false,
  maxWaitTime: 200,
})
for await (const message of stream) {
  await producer.send({ messages: [{ topic: to, value: message.value }] })
  await message.commit()
  console.log(`relayed offset ${message.offset}`)
}
await producer.close()
