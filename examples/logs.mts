// Each of pino's lines gets the ids of the active span and the place of the record being handled.
import { trace } from '@opentelemetry/api'
import { activeRecord, traceKafka } from 'kafka-otel'
import { pino } from 'pino'
import { disconnectOnSignal, plainKafka } from './setup.mts'

const log = pino({
  mixin() {
    const span = trace.getActiveSpan()?.spanContext()
    const record = activeRecord()
    return { trace_id: span?.traceId, span_id: span?.spanId, topic: record?.topic, offset: record?.message.offset }
  },
})

const [topic = 'orders'] = process.argv.slice(2)
const consumer = traceKafka(plainKafka('logs')).consumer({ groupId: `${topic}-logs`, maxWaitTimeInMs: 200 })
disconnectOnSignal(consumer)
await consumer.subscribe({ topic, fromBeginning: true })
await consumer.run({ eachMessage: async () => log.info('order received') })
