// One member of the group. Relays the first topic to the second, and logs the trace in which it handles each record.
import { openSync, writeSync } from 'node:fs'
import { trace } from '@opentelemetry/api'
import { injectContext, traceKafka, withRecordSpan } from 'kafka-otel'
import { startTracing } from 'kafka-otel/node'
import { plainKafka } from '../support/broker.mjs'

const [first, second, logFile] = process.argv.slice(2)
const tracing = startTracing({ serviceName: 'member' })
const log = openSync(logFile, 'a')

const counts = { started: 0, ended: 0 }
function startSpan(...args) {
  const span = trace.getTracer('kafka-otel').startSpan(...args)
  const end = span.end.bind(span)
  counts.started++
  return Object.assign(span, { end: () => (counts.ended++, end()) })
}

const retry = { retries: 12, initialRetryTime: 100, maxRetryTime: 1000 }
const kafka = traceKafka(plainKafka({ retry, requestTimeout: 15_000 }), {
  tracerProvider: { getTracer: () => ({ startSpan }) },
})
const producer = kafka.producer({ retry })
const config = {
  retry,
  sessionTimeout: 8000,
  rebalanceTimeout: 10_000,
  heartbeatInterval: 500,
  maxWaitTimeInMs: 100,
  maxBytesPerPartition: 50_000,
}
const relay = kafka.consumer({ groupId: 'relay', ...config })
const sink = kafka.consumer({ groupId: 'sink', ...config })

/** Waits first, so that handlers of several partitions interleave. The write is synchronous, to survive SIGKILL. */
async function note(hop, message) {
  await new Promise(setImmediate)
  writeSync(log, `${hop} ${message.value} ${trace.getActiveSpan().spanContext().traceId}\n`)
}

async function eachBatch({ batch: { topic, partition, messages } }) {
  const forward = (message) =>
    withRecordSpan({ topic, partition, message }, async () => {
      await note(1, message)
      return { partition, value: message.value, headers: injectContext(message.headers) }
    })
  // To one partition: kafkajs can lose part of a send that spans brokers when a leader dies.
  await producer.send({ topic: second, messages: await Promise.all(messages.map(forward)) })
}

async function keepRunning(consumer, topic, handlers) {
  const run = () => consumer.run({ partitionsConsumedConcurrently: 3, ...handlers })
  // kafkajs gives up on errors that it calls non-retriable, and a dying broker causes some.
  consumer.on(consumer.events.CRASH, ({ payload }) => payload.restart || setTimeout(run, 500))
  await consumer.connect()
  await consumer.subscribe({ topic, fromBeginning: true })
  await run()
}

process.once('SIGTERM', async () => {
  await Promise.all([relay.disconnect(), sink.disconnect()])
  await producer.disconnect()
  await tracing.shutdown()
  process.stdout.write(`${JSON.stringify(counts)}\n`, () => process.exit())
})
process.stdin.on('end', () => process.exit(1)).resume()

await producer.connect()
await Promise.all([
  keepRunning(relay, first, { eachBatch }),
  keepRunning(sink, second, { eachMessage: ({ message }) => note(2, message) }),
])
console.log('joined')
