// A service that sets up its own tracing and exports to Jaeger (npm run jaeger). It needs no tracing.mts.
import { eachEvent, traceKafka } from 'kafka-otel'
import { json } from 'kafka-otel/decoders'
import { startTracing } from 'kafka-otel/node'
import { disconnectOnSignal, plainKafka } from './setup.mts'

const [orders = 'orders', invoices = 'invoices'] = process.argv.slice(2)
const tracing = startTracing({ serviceName: 'billing' })
const kafka = traceKafka(plainKafka('billing'))

const producer = kafka.producer()
const consumer = kafka.consumer({ groupId: `${orders}-billing`, maxWaitTimeInMs: 200 })
disconnectOnSignal(consumer, producer, { disconnect: tracing.shutdown })
await Promise.all([producer.connect(), consumer.connect()])
await consumer.subscribe({ topic: orders, fromBeginning: true })
await consumer.run({
  eachMessage: eachEvent(
    async ({ value: order, metadata, trace }) => {
      await producer.send({ topic: invoices, messages: [{ value: JSON.stringify({ order: order?.id }) }] })
      console.log(`billed offset ${metadata.offset}, whose trace context was ${trace.status}`)
    },
    { decode: { value: json<{ id: number }>() }, onDecodeError: 'skip' },
  ),
})
