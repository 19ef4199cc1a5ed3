// Where traces end: it gathers records in its handler, and a timer sends on for them with no withBatchSpan.
import { disconnectOnSignal, plainKafka } from '../setup.mts'
import { groupOf, reportProgress } from './progress.mts'

const kafka = plainKafka('notifier')
const [producer, consumer] = [kafka.producer(), kafka.consumer(groupOf('notifier'))]
disconnectOnSignal(consumer, producer)
let gathered = 0
let notified = 0
reportProgress(consumer, () => notified)

async function flush(): Promise<void> {
  const count = gathered
  if (count > notified) await producer.send({ topic: 'notices', messages: [{ value: String(count - notified) }] })
  notified = count
  setTimeout(flush, 200).unref()
}

await Promise.all([producer.connect(), consumer.connect()])
await consumer.subscribe({ topic: 'output' })
await consumer.run({ eachMessage: async () => void gathered++ })
await flush()
