// Produces each event to `input`, under a request span of its own.
import { trace } from '@opentelemetry/api'
import { injectContext, traceProducer } from 'kafka-otel'
import type { OutgoingHeaders } from 'kafka-otel'
import { plainKafka } from '../setup.mts'
import { readEvents } from './read-events.mts'

const [file, flag] = process.argv.slice(2)
const plain = plainKafka('source').producer()
const traced = traceProducer(plain, { pipeline: true, lineage: true })

const traceparent = (): string => String(injectContext({}).traceparent)

// What less careful producers write. These go out through the unwrapped client.
const faults: (undefined | (() => OutgoingHeaders))[] = [
  undefined,
  () => ({}),
  () => ({ traceparent: traceparent().toUpperCase() }),
  () => ({ traceparent: [`00-${'a'.repeat(32)}-${'b'.repeat(16)}-01`, traceparent()] }),
]

await traced.connect()
for (const [index, value] of readEvents(file).entries()) {
  const fault = flag === '--with-faults' ? faults[index] : undefined
  await trace.getTracer('demo').startActiveSpan(`event ${index + 1}`, async (span) => {
    await (fault ? plain : traced).send({ topic: 'input', messages: [{ value, headers: fault?.() }] })
    span.end()
  })
}
await traced.disconnect()
