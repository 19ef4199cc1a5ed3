// Consumes a topic from its start as one contender, and reports the time, the peak memory and the spans made.
import { randomUUID } from 'node:crypto'
import { ParentBasedSampler, TraceIdRatioBasedSampler } from '@opentelemetry/sdk-trace-node'
import { startTracing } from 'kafka-otel/node'
import { loadContender } from './contender.mjs'

const { contender, call, topic, records, ratio, endpoint } = JSON.parse(process.argv[2])

let spans = 0
const inner = new ParentBasedSampler({ root: new TraceIdRatioBasedSampler(ratio) })
const sampler = {
  shouldSample(...args) {
    const result = inner.shouldSample(...args)
    if (result.decision === 2) spans++
    return result
  },
}
// The same export settings for every contender.
const tracing = contender === 'unwrapped' ? undefined : startTracing({ serviceName: contender, endpoint, sampler })
const { kafkajs, wrap } = loadContender(contender)
const kafka = wrap(new kafkajs.Kafka({ brokers: process.env.KAFKA_BROKERS.split(','), logLevel: 0 }))
const consumer = kafka.consumer({ groupId: randomUUID(), maxWaitTimeInMs: 50 })

let started
let handled = 0
consumer.on(consumer.events.GROUP_JOIN, () => (started ??= performance.now()))
await consumer.connect()
await consumer.subscribe({ topic, fromBeginning: true })
await new Promise((resolve) => {
  const count = (more) => (handled += more) >= records && resolve()
  const handlers = { eachMessage: async () => count(1), eachBatch: async ({ batch }) => count(batch.messages.length) }
  consumer.run({ [call]: handlers[call] })
})
// The last span ends after its handler, and the last export is part of the work.
await new Promise(setImmediate)
await tracing?.shutdown()
const seconds = (performance.now() - started) / 1000
await consumer.disconnect()
process.send({ rate: handled / seconds, megabytes: process.resourceUsage().maxRSS / 1024, spans }, () => process.exit())
