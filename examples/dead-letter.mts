// Records that fail go to a dead-letter topic, from which a second consumer replays them. It is all one trace.
import { deadLetter, eachEvent, injectContext, traceKafka } from 'kafka-otel'
import { json } from 'kafka-otel/decoders'
import { disconnectOnSignal, plainKafka } from './setup.mts'

const MAX_ATTEMPTS = 2

const [orders = 'orders', failures = 'orders.dlq'] = process.argv.slice(2)
const kafka = traceKafka(plainKafka('dead-letter'))
const producer = kafka.producer()
const worker = kafka.consumer({ groupId: `${orders}-worker`, maxWaitTimeInMs: 200 })
const replayer = kafka.consumer({ groupId: `${orders}-replayer`, maxWaitTimeInMs: 200 })
disconnectOnSignal(worker, replayer, producer)
await Promise.all([producer.connect(), worker.connect(), replayer.connect()])

let warehouseIsUp = false

/** Fails once, as a dependency does now and then. */
function ship(order: { id: number } | null): void {
  if (warehouseIsUp) return console.log(`shipped order ${order?.id}`)
  warehouseIsUp = true
  throw new Error('the warehouse is down')
}

const park = deadLetter(producer, failures)
await worker.subscribe({ topic: orders, fromBeginning: true })
await worker.run({
  eachMessage: eachEvent(
    async ({ value }, record) => {
      try {
        ship(value)
      } catch (error) {
        await park(error, record)
      }
    },
    { decode: { value: json<{ id: number }>() }, onDecodeError: park },
  ),
})

await replayer.subscribe({ topic: failures, fromBeginning: true })
await replayer.run({
  eachMessage: eachEvent(async ({ key, value, headers, record }) => {
    if (Number(headers.text('dlq.attempts')) >= MAX_ATTEMPTS) {
      return console.log(`gave up on offset ${headers.text('dlq.offset')}: ${headers.text('dlq.error.type')}`)
    }
    // With this header, the commands dead-letters and replay know that the letter has been sent back.
    const { topic, partition, message } = record
    const replayed = ['1', topic, partition, message.offset, message.timestamp, orders].join(':')
    const copy = { key, value, headers: { ...injectContext(message.headers), 'dlq.replayed': replayed } }
    await producer.send({ topic: orders, messages: [{ ...copy, partition: Number(headers.text('dlq.partition')) }] })
  }),
})
