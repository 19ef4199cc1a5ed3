import { setTimeout as sleep } from 'node:timers/promises'
import type { Cluster, Kafka } from 'kafkajs'

/** How long one step may go without an answer, through retries and leader changes, before the read fails. */
const PATIENCE_MILLIS = 60_000
const RETRY_MILLIS = 250

export interface Watermarks {
  low: bigint
  /** The last stable offset: an open transaction holds it back. */
  end: bigint
}

/** The brokers of one topic, reached without joining a consumer group. */
export class Connection {
  readonly cluster: Cluster

  constructor(
    kafka: Kafka,
    readonly topic: string,
    private readonly signal: AbortSignal | undefined,
    private readonly patienceMillis = PATIENCE_MILLIS,
  ) {
    let cluster: Cluster | undefined
    // kafkajs hands its cluster to partition assigners. This consumer never runs, so its group never exists.
    kafka.consumer({
      groupId: 'kafka-otel-reader',
      allowAutoTopicCreation: false,
      readUncommitted: false,
      partitionAssigners: [(given) => (cluster = given.cluster) as never],
    })
    if (cluster === undefined) throw new TypeError('kafka-otel: readTopic needs a Kafka from kafkajs')
    this.cluster = cluster
  }

  /** With the client's own retries only: a wrong address or a missing login should not take a minute to show. */
  async open(millis = this.patienceMillis): Promise<void> {
    const { cluster, topic } = this
    try {
      await this.bounded(
        'connect',
        cluster.connect().then(() => cluster.addTargetTopic(topic)),
        millis,
      )
    } catch (cause) {
      const type = (cause as { type?: string } | undefined)?.type
      if (type !== 'UNKNOWN_TOPIC_OR_PARTITION' && type !== 'INVALID_TOPIC_EXCEPTION') throw cause
      throw new Error(`Topic ${topic} does not exist`, { cause })
    }
  }

  /** kafkajs waits for the answer to every request before it closes a socket, and a dead broker gives none. */
  async close(): Promise<void> {
    await Promise.race([this.cluster.disconnect().catch(() => {}), sleep(RETRY_MILLIS, undefined, { ref: false })])
  }

  watermarks(): Promise<Map<number, Watermarks>> {
    const { cluster, topic } = this
    return this.retrying('list the offsets', async () => {
      const ids = cluster.findTopicPartitionMetadata(topic).map(({ partitionId }) => partitionId)
      const partitions = ids.sort((a, b) => a - b).map((partition) => ({ partition }))
      async function offsets(fromBeginning: boolean): Promise<Map<number, bigint>> {
        const [answer] = await cluster.fetchTopicsOffset([{ topic, partitions, fromBeginning }])
        if (answer?.partitions.length !== ids.length) throw retriable('not every partition has answered')
        return new Map(answer.partitions.map(({ partition, offset }) => [partition, BigInt(offset)]))
      }
      const lows = await offsets(true)
      const ends = await offsets(false)
      return new Map(ids.map((id) => [id, { low: lows.get(id)!, end: ends.get(id)! }]))
    })
  }

  /** Tries again, with fresh metadata, while the error is one that a leader change or a restart would cause. */
  async retrying<T>(what: string, step: () => Promise<T>): Promise<T> {
    const deadline = Date.now() + this.patienceMillis
    const again = (): Promise<T> => this.cluster.refreshMetadata().then(step)
    for (let attempt = step; ; attempt = again) {
      try {
        return await this.bounded(what, attempt(), deadline - Date.now())
      } catch (cause) {
        if (this.signal?.aborted || !isTransient(cause)) throw cause
        if (Date.now() + 2 * RETRY_MILLIS > deadline) throw this.gaveUp(what, cause)
      }
      await sleep(RETRY_MILLIS)
    }
  }

  private bounded<T>(what: string, work: Promise<T>, millis: number): Promise<T> {
    const { signal } = this
    return new Promise((resolve, reject) => {
      const abort = (): void => reject(signal?.reason)
      const timer = setTimeout(() => reject(this.gaveUp(what)), millis).unref()
      signal?.addEventListener('abort', abort)
      if (signal?.aborted) abort()
      void work.then(resolve, reject).finally(() => {
        clearTimeout(timer)
        signal?.removeEventListener('abort', abort)
      })
    })
  }

  private gaveUp(what: string, cause?: unknown): Error {
    const why = (cause as Error | undefined)?.message ?? 'no answer in time'
    const error = new Error(`Could not ${what} for topic ${this.topic}: ${why}`, { cause })
    return Object.assign(error, { name: 'ReadTimeoutError' })
  }
}

export function retriable(message: string): Error {
  return Object.assign(new Error(message), { retriable: true })
}

function isTransient(error: unknown): boolean {
  const { name, retriable: flagged } = error as { name?: string; retriable?: boolean }
  return flagged === true || name === 'KafkaJSNumberOfRetriesExceeded'
}
