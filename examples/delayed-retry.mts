// A record that fails waits in a retry topic until it is due, and is then handled again in the same trace.
import { deadLetter, eachEvent, traceKafka } from 'kafka-otel'
import type { EnrichedEvent } from 'kafka-otel'
import { disconnectOnSignal, plainKafka } from './setup.mts'

const [orders = 'orders', retries = 'orders.retry', delay = '5000'] = process.argv.slice(2)
const kafka = traceKafka(plainKafka('delayed-retry'))
const producer = kafka.producer()
const consumer = kafka.consumer({ groupId: `${orders}-worker`, maxWaitTimeInMs: 200 })
disconnectOnSignal(consumer, producer)
await Promise.all([producer.connect(), consumer.connect()])

/** Fails at each record's first attempt, as a dependency does now and then. */
function ship({ value, headers }: EnrichedEvent): void {
  if (headers.text('dlq.attempts') === undefined) throw new Error('the warehouse is down')
  console.log(`shipped ${value}`)
}

const retry = deadLetter(producer, retries, { outcome: 'retried' })
const park = deadLetter(producer, `${orders}.dlq`)
const handle = eachEvent(ship, {
  onError: (error, record) => (record.topic === orders ? retry : park)(error, record),
})

await consumer.subscribe({ topics: [orders, retries], fromBeginning: true })
await consumer.run({
  // A record that is not resolved is not committed, so stopping during the wait loses nothing.
  eachBatchAutoResolve: false,
  async eachBatch({ batch: { topic, partition, messages }, resolveOffset, heartbeat, pause }) {
    for (const message of messages) {
      const wait = topic === retries ? Number(message.timestamp) + Number(delay) - Date.now() : 0
      if (wait > 0) {
        console.log(`waiting for offset ${message.offset}`)
        return void setTimeout(pause(), wait).unref()
      }
      await handle({ topic, partition, message })
      resolveOffset(message.offset)
      await heartbeat()
    }
  },
})
