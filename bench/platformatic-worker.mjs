// One whole service on @platformatic/kafka, in the one set-up where its own tracer works: strings, and headers in an object.
import { randomUUID } from 'node:crypto'
import { createRequire } from 'node:module'
import { reportAtExit, startStockSdk } from './service.mjs'
import { outgoing } from './workload.mjs'

const require = createRequire(new URL('../test/interop/package.json', import.meta.url))
const { contender, work, topic, output, records } = JSON.parse(process.argv[2])

// The official tracer needs a call in the loop, and ours does not.
let inSpan = (message, task) => task(message)
const shutdown = contender === 'official' ? startStockSdk() : undefined
if (contender === 'official') {
  const { KafkaInstrumentation, processWithTracing } = require('@platformatic/kafka-opentelemetry')
  // The constructor enables it, and enabling it again would trace twice.
  void new KafkaInstrumentation()
  inSpan = processWithTracing
} else if (contender === 'ours') {
  await import('kafka-otel/register')
}

const { Consumer, Producer, stringDeserializers, stringSerializers } = require('@platformatic/kafka')
const config = { clientId: 'bench', bootstrapBrokers: process.env.KAFKA_BROKERS.split(',') }
if (work === 'consume') {
  const consumer = new Consumer({
    ...config,
    groupId: `billing-${randomUUID().slice(0, 8)}`,
    deserializers: stringDeserializers,
  })
  let handled = 0
  for await (const message of await consumer.consume({
    topics: [topic],
    mode: 'earliest',
    maxWaitTime: 50,
    maxBytes: 2 ** 20,
  })) {
    await inSpan(message, async () => handled++)
    if (handled === records) break
  }
  await consumer.close(true)
} else {
  const producer = new Producer({ ...config, serializers: stringSerializers })
  const { key, value } = outgoing(1)
  const message = () => ({ topic: output, key, value, headers: { 'content-type': 'application/json' } })
  for (let sent = 0; sent < records; sent += 100)
    await producer.send({ messages: Array.from({ length: 100 }, message) })
  await producer.close()
}
await shutdown?.()
reportAtExit(records)
