// One contender in one scenario. Each message from the parent runs a slice, and the answer is microseconds per record.
import { createRequire } from 'node:module'
import { context, metrics, propagation, ROOT_CONTEXT, trace } from '@opentelemetry/api'
import { NodeTracerProvider } from '@opentelemetry/sdk-trace-node'
import { recordMetrics } from '../test/support/metrics.mjs'
import { loadContender } from './contender.mjs'
import { idleClient, incoming, outgoing } from './workload.mjs'

const SLICE_RECORDS = 2000
const [contender, scenario] = process.argv.slice(2)
const { call, size, relayed, options, baggage, metrics: withMetrics } = JSON.parse(scenario)

let spans = 0
new NodeTracerProvider({ spanProcessors: [{ onStart() {}, onEnd: () => void spans++ }] }).register()
if (withMetrics) metrics.setGlobalMeterProvider(recordMetrics().meterProvider)

// The official instrumentation patches Kafka.prototype as kafkajs loads, so the idle client goes in underneath first.
const require = createRequire(import.meta.url)
Object.assign(require('kafkajs/src/index.js').prototype, idleClient())
const { kafkajs, wrap } = loadContender(contender, options)
const kafka = wrap(new kafkajs.Kafka({ brokers: [] }))

const tracer = trace.getTracer('bench')
const remote = propagation.extract(ROOT_CONTEXT, outgoing(0, true).headers)

const producer = kafka.producer()
const send = (request) => producer.send(request)
const forward = ({ message: { key, value, headers } }) =>
  send({ topic: 'invoices', messages: [{ key, value, headers }] })
const eachMessage = call === 'hop' ? forward : async () => {}
const invoke = call === 'send' ? send : kafka.consumer({ groupId: 'bench' }).run({ eachMessage }).eachMessage

const pool = Array.from({ length: SLICE_RECORDS }, (_, n) => (call === 'send' ? outgoing : incoming)(n, true))
if (baggage) for (const { headers } of pool) headers.baggage = Buffer.from(baggage)

// A record that came again would be counted as a repeat.
let offset = 0

/** Made anew for each slice, outside the timing, since the official instrumentation writes into records. */
function argumentAt(start) {
  const messages = pool.slice(start, start + size)
  if (call !== 'send') return { topic: 'orders', partition: 0, message: { ...messages[0], offset: String(offset++) } }
  const copy = ({ key, value, headers }) => ({
    key,
    value,
    headers: relayed ? { ...headers } : { 'content-type': 'application/json' },
  })
  return { topic: 'orders', messages: messages.map(copy) }
}

async function slice() {
  const calls = Array.from({ length: SLICE_RECORDS / size }, (_, n) => argumentAt(n * size))
  spans = 0
  const started = performance.now()
  for (const argument of calls) await invoke(argument)
  return { micros: (1000 * (performance.now() - started)) / SLICE_RECORDS, spans }
}

// Sends happen under a request's span, whose trace has the two-member tracestate.
const active = call === 'send' ? trace.setSpan(ROOT_CONTEXT, tracer.startSpan('request', {}, remote)) : ROOT_CONTEXT
process.on('message', async () => process.send(await context.with(active, slice)))
process.send('ready')
