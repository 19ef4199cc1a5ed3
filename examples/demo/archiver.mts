// A plain kafkajs batch consumer that knows nothing of tracing. The demo starts it with --import kafka-otel/register.
import { disconnectOnSignal, plainKafka } from '../setup.mts'
import { groupOf, reportProgress } from './progress.mts'

const kafka = plainKafka('archiver')
const [producer, consumer] = [kafka.producer(), kafka.consumer(groupOf('archiver'))]
disconnectOnSignal(consumer, producer)
reportProgress(consumer)

await Promise.all([producer.connect(), consumer.connect()])
await consumer.subscribe({ topic: 'output' })
await consumer.run({
  async eachBatch({ batch }) {
    for (const { value } of batch.messages) await producer.send({ topic: 'archive', messages: [{ value }] })
  },
})
