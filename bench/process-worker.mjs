// One whole service, from its start to its last export. Reports the CPU and the memory that the process has used.
import { randomUUID } from 'node:crypto'
import { createRequire } from 'node:module'
import { outgoing } from './workload.mjs'

const require = createRequire(import.meta.url)
const { contender, work, topic, output, records } = JSON.parse(process.argv[2])
const { OTEL_EXPORTER_OTLP_PROTOCOL: protocol, OTEL_METRICS_EXPORTER: withMetrics } = process.env

/** Only the packages that it needs, and a queue that is large enough to lose nothing. */
function startOfficial() {
  const suffix = protocol === 'http/json' ? 'http' : 'proto'
  const { metrics } = require('@opentelemetry/api')
  const { BatchSpanProcessor, NodeTracerProvider } = require('@opentelemetry/sdk-trace-node')
  const { OTLPTraceExporter } = require(`@opentelemetry/exporter-trace-otlp-${suffix}`)
  const queue = { maxQueueSize: 2 ** 20, maxExportBatchSize: 4096, scheduledDelayMillis: 1000 }
  const providers = [
    new NodeTracerProvider({
      spanProcessors: [
        new BatchSpanProcessor(new OTLPTraceExporter({ concurrencyLimit: 1000, timeoutMillis: 60_000 }), queue),
      ],
    }),
  ]
  providers[0].register()
  if (withMetrics) {
    const { MeterProvider, PeriodicExportingMetricReader } = require('@opentelemetry/sdk-metrics')
    const { OTLPMetricExporter } = require(`@opentelemetry/exporter-metrics-otlp-${suffix}`)
    providers.push(
      new MeterProvider({ readers: [new PeriodicExportingMetricReader({ exporter: new OTLPMetricExporter() })] }),
    )
    metrics.setGlobalMeterProvider(providers[1])
  }
  const { KafkaJsInstrumentation } = require('@opentelemetry/instrumentation-kafkajs')
  new KafkaJsInstrumentation().enable()
  return () => Promise.all(providers.map((provider) => provider.shutdown()))
}

const shutdown = contender === 'official' ? startOfficial() : undefined
if (contender === 'ours') require('kafka-otel/register')
const { Kafka } = require('kafkajs')
const kafka = new Kafka({ clientId: 'bench', brokers: process.env.KAFKA_BROKERS.split(','), logLevel: 0 })

const producer = kafka.producer()
if (output) await producer.connect()
if (work.startsWith('send')) {
  const size = work === 'send' ? 1 : 100
  const { key, value } = outgoing(1)
  const message = () => ({ key, value, headers: { 'content-type': 'application/json' } })
  for (let sent = 0; sent < records; sent += size)
    await producer.send({ topic: output, messages: Array.from({ length: size }, message) })
} else {
  const consumer = kafka.consumer({ groupId: `billing-${randomUUID().slice(0, 8)}`, maxWaitTimeInMs: 50 })
  await consumer.connect()
  await consumer.subscribe({ topic, fromBeginning: true })
  let handled = 0
  await new Promise((resolve) => {
    const count = (more) => void ((handled += more) >= records && resolve())
    const forward = ({ key, value, headers }) => producer.send({ topic: output, messages: [{ key, value, headers }] })
    const handlers = {
      eachMessage: { eachMessage: async () => count(1) },
      eachBatch: { eachBatch: async ({ batch }) => count(batch.messages.length) },
      hop: { eachMessage: ({ message }) => forward(message).then(() => count(1)) },
    }
    consumer.run(handlers[work])
  })
  await consumer.disconnect()
}
await producer.disconnect()
await shutdown?.()

process.once('exit', () => {
  const { userCPUTime, systemCPUTime, maxRSS } = process.resourceUsage()
  console.log(JSON.stringify({ micros: (userCPUTime + systemCPUTime) / records, megabytes: maxRSS / 1024 }))
})
