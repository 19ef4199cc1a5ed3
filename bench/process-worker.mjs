// One whole service, from its start to its last export. Reports the CPU and the memory that the process has used.
import { randomUUID } from 'node:crypto'
import { createRequire } from 'node:module'
import { loadContender } from './contender.mjs'
import { reportAtExit, startStockSdk } from './service.mjs'
import { outgoing } from './workload.mjs'

const require = createRequire(import.meta.url)
const { contender, work, topic, output, records, stockSdk } = JSON.parse(process.argv[2])

const isPreloaded = contender === 'ours' && !stockSdk
if (isPreloaded) require('kafka-otel/register')
const shutdown = isPreloaded || contender === 'unwrapped' ? undefined : startStockSdk()
const { kafkajs, wrap } = loadContender(isPreloaded ? 'unwrapped' : contender)
const kafka = wrap(new kafkajs.Kafka({ clientId: 'bench', brokers: process.env.KAFKA_BROKERS.split(','), logLevel: 0 }))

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
    const handle = async () => count(1)
    const forward = ({ key, value, headers }) => producer.send({ topic: output, messages: [{ key, value, headers }] })
    const handlers = {
      eachMessage: { eachMessage: handle },
      eachBatch: {
        async eachBatch({ batch }) {
          for (const message of batch.messages) await handle(message)
        },
      },
      hop: { eachMessage: ({ message }) => forward(message).then(() => count(1)) },
    }
    consumer.run(handlers[work])
  })
  await consumer.disconnect()
}
await producer.disconnect()
await shutdown?.()

reportAtExit(records)
