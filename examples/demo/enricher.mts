// Consumes `input` as enriched events, prints them, and produces to `output`.
import { inspect } from 'node:util'
import { eachEvent, traceKafka } from 'kafka-otel'
import { json } from 'kafka-otel/decoders'
import { disconnectOnSignal, plainKafka } from '../setup.mts'
import { groupOf, reportProgress } from './progress.mts'

const kafka = traceKafka(plainKafka('enricher'), { lag: { intervalMs: 200 }, pipeline: true, lineage: true })
const producer = kafka.producer()
const consumer = kafka.consumer(groupOf('enricher'))
disconnectOnSignal(consumer, producer)
reportProgress(consumer)

const show = (value: unknown): string => inspect(value, { breakLength: Infinity, compact: true, depth: 6 })

await Promise.all([producer.connect(), consumer.connect()])
await consumer.subscribe({ topic: 'input' })
await consumer.run({
  eachMessage: eachEvent(
    async ({ value, metadata, headers, trace, record }) => {
      console.log(`value     ${show(value)}\nmetadata  ${show(metadata)}`)
      console.log(`trace     ${trace.status} ${show(trace.reasons)}, traceparent ${headers.traceparent}\n`)
      await producer.send({ topic: 'output', messages: [{ value: record.message.value }] })
    },
    { decode: { value: json() }, onDecodeError: 'skip' },
  ),
})
