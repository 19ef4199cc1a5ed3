// Requests store their trace context with the row; a relay that sends later keeps each row in its request's trace.
import { trace } from '@opentelemetry/api'
import { injectContext, traceKafka } from 'kafka-otel'
import { plainKafka } from './setup.mts'

const [topic = 'orders'] = process.argv.slice(2)
const tracer = trace.getTracer('shop')

// Stands for a database table: only text goes in.
const table: { payload: string; headers: string }[] = []

for (const id of [1, 2]) {
  tracer.startActiveSpan('POST /orders', (span) => {
    table.push({ payload: JSON.stringify({ id }), headers: JSON.stringify(injectContext({})) })
    span.end()
  })
}

const producer = traceKafka(plainKafka('outbox-relay')).producer()
await producer.connect()
await tracer.startActiveSpan('poll outbox', async (span) => {
  const messages = table.map((row) => ({ value: row.payload, headers: JSON.parse(row.headers) }))
  await producer.send({ topic, messages })
  span.end()
})
await producer.disconnect()
