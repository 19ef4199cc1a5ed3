// How the demo's consumers tell main.mts where they are.
import { randomUUID } from 'node:crypto'
import type { Consumer, ConsumerConfig } from 'kafkajs'

/** A new group each run, so that on an existing cluster the demo starts at the end of its topics. */
export function groupOf(service: string): ConsumerConfig {
  return { groupId: `demo-${service}-${randomUUID().slice(0, 8)}`, maxWaitTimeInMs: 200 }
}

/** Sends the number of records handled after each fetch. The first report means that the consumer is ready. */
export function reportProgress(consumer: Consumer, countDone?: () => number): void {
  let handled = 0
  consumer.on(consumer.events.END_BATCH_PROCESS, ({ payload }) => void (handled += payload.batchSize))
  consumer.on(consumer.events.FETCH, () => void process.send?.(countDone?.() ?? handled))
  // Without main.mts there is nobody left to stop this service.
  process.once('disconnect', () => process.exit(1))
  process.channel?.unref()
}
