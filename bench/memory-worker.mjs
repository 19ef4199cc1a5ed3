// Reports the memory in use, after a full collection, once 100,000 and once 1,000,000 records have passed.
import { NodeTracerProvider } from '@opentelemetry/sdk-trace-node'
import { traceKafka } from 'kafka-otel'
import { readTopic } from 'kafka-otel/reader'
import { plainKafka } from '../test/support/broker.mjs'
import { recordMetrics } from '../test/support/metrics.mjs'
import { idleClient, incoming } from './workload.mjs'

const [scenario, topicToRead] = process.argv.slice(2)
new NodeTracerProvider({ spanProcessors: [{ onStart() {}, onEnd() {} }] }).register()

const megabytes = []
let records = 0
function count() {
  if (++records !== 100_000 && records !== 1_000_000) return
  globalThis.gc()
  globalThis.gc()
  const { heapUsed, arrayBuffers } = process.memoryUsage()
  megabytes.push((heapUsed + arrayBuffers) / 2 ** 20)
}

if (scenario === 'read') {
  await readTopic(plainKafka(), { topic: topicToRead, eachMessage: count })
} else {
  const kafka = traceKafka(idleClient(), { meterProvider: recordMetrics().meterProvider })
  const producer = kafka.producer()
  const forward = ({ topic, message }) => producer.send({ topic, messages: [message] })
  const { eachMessage } = kafka.consumer({ groupId: 'bench' }).run({ eachMessage: forward })
  for (let n = 0; n < 1_000_000; n++) {
    const message = incoming(n, true)
    if (scenario === 'distinct') message.headers.tracestate = Buffer.from(`vendor=${n}`)
    await eachMessage({
      topic: scenario === 'distinct' ? `topic-${Math.floor(n / 20)}` : 'orders',
      partition: 0,
      message,
    })
    count()
  }
}
process.send(megabytes, () => process.exit())
