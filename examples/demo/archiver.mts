// A plain kafkajs batch consumer, with one line added.
import { traceConsumer } from 'kafka-otel'
import { disconnectOnSignal, plainKafka } from '../setup.mts'
import { groupOf, reportProgress } from './progress.mts'

let consumer = plainKafka('archiver').consumer(groupOf('archiver'))
consumer = traceConsumer(consumer) // <- the one line
disconnectOnSignal(consumer)
reportProgress(consumer)

const archive: unknown[] = []

await consumer.connect()
await consumer.subscribe({ topic: 'output' })
await consumer.run({
  eachBatch: async ({ batch }) => void archive.push(...batch.messages.map(({ offset }) => offset)),
})
