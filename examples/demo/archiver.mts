// A plain kafkajs batch consumer that knows nothing of tracing. The demo starts it with --import kafka-otel/register.
import { disconnectOnSignal, plainKafka } from '../setup.mts'
import { groupOf, reportProgress } from './progress.mts'

const consumer = plainKafka('archiver').consumer(groupOf('archiver'))
disconnectOnSignal(consumer)
reportProgress(consumer)

const archive: unknown[] = []

await consumer.connect()
await consumer.subscribe({ topic: 'output' })
await consumer.run({
  eachBatch: async ({ batch }) => void archive.push(...batch.messages.map(({ offset }) => offset)),
})
