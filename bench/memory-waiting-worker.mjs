// Reports the heap that records take while they wait in the promise chain of a listener on @platformatic/kafka.
import { randomUUID } from 'node:crypto'
import { createRequire } from 'node:module'
import { NodeTracerProvider } from '@opentelemetry/sdk-trace-node'
import { traceConsumer } from 'kafka-otel'

const require = createRequire(new URL('../test/interop/package.json', import.meta.url))
const { Consumer, stringDeserializers } = require('@platformatic/kafka')
const [contender, form, topic, records] = process.argv.slice(2)
new NodeTracerProvider({ spanProcessors: [{ onStart() {}, onEnd() {} }] }).register()

function heap() {
  globalThis.gc()
  globalThis.gc()
  return process.memoryUsage().heapUsed / 2 ** 20
}

const consumer = new Consumer({
  clientId: 'bench',
  groupId: randomUUID(),
  bootstrapBrokers: process.env.KAFKA_BROKERS.split(','),
  ...(form === 'strings' && { deserializers: stringDeserializers }),
})
if (contender === 'ours') traceConsumer(consumer)
const stream = await consumer.consume({ topics: [topic], mode: 'earliest' })
const before = heap()
const full = Promise.withResolvers()
const gate = Promise.withResolvers()
let chain = gate.promise
let waiting = 0
stream.on('data', (message) => {
  if (++waiting === Number(records)) setTimeout(full.resolve, 100)
  return (chain = chain.then(() => message.value))
})
await full.promise
const megabytes = heap() - before
gate.resolve()
process.send(megabytes, () => process.exit())
