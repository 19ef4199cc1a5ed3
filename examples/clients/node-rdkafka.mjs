// Relays one topic to another with node-rdkafka. Start it with --import kafka-otel/register.
import rdkafka from 'node-rdkafka'

const [from, to] = process.argv.slice(2)
const config = { 'metadata.broker.list': process.env.KAFKA_BROKERS }
const producer = new rdkafka.Producer({ ...config, dr_cb: true })
const consumer = new rdkafka.KafkaConsumer(
  { ...config, 'group.id': `${from}-relay` },
  { 'auto.offset.reset': 'earliest' },
)
process.once('SIGTERM', () => consumer.disconnect(() => producer.disconnect()))

producer.on('delivery-report', (error, { opaque }) => console.log(error ?? `relayed offset ${opaque}`))
consumer.on('data', ({ value, offset }) => producer.produce(to, null, value, null, undefined, offset))

producer.setPollInterval(50)
producer.connect({}, () => consumer.connect({}, () => consumer.subscribe([from]).consume()))
