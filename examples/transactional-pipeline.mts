// Exactly-once consume, transform and produce: one transaction per batch, and each record in its own trace.
import { traceKafka } from 'kafka-otel'
import { disconnectOnSignal, plainKafka } from './setup.mts'

const [from = 'orders', to = 'shouted'] = process.argv.slice(2)
const groupId = `${from}-pipeline`
const kafka = traceKafka(plainKafka('pipeline'))

// kafkajs fences by transactional id alone: with several instances, use one producer and id per input partition.
const producer = kafka.producer({ transactionalId: groupId, idempotent: true, maxInFlightRequests: 1 })
const consumer = kafka.consumer({ groupId, maxWaitTimeInMs: 200 })
disconnectOnSignal(consumer, producer)
await Promise.all([producer.connect(), consumer.connect()])
await consumer.subscribe({ topic: from, fromBeginning: true })
await consumer.run({
  autoCommit: false,
  async eachBatch({ batch }) {
    const { topic, partition } = batch
    const transaction = await producer.transaction()
    try {
      const messages = batch.messages.map(({ value }) => ({ value: value?.toString().toUpperCase() ?? null }))
      await transaction.send({ topic: to, messages })
      const partitions = [{ partition, offset: String(BigInt(batch.lastOffset()) + 1n) }]
      await transaction.sendOffsets({ consumerGroupId: groupId, topics: [{ topic, partitions }] })
      await transaction.commit()
    } catch (error) {
      await transaction.abort()
      throw error
    }
    console.log(`committed up to offset ${batch.lastOffset()}`)
  },
})
