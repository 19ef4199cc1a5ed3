import { setTimeout as sleep } from 'node:timers/promises'
import type { Broker, Cluster, Kafka } from 'kafkajs'
import type { TopicPartition } from '../payloads/record'
import { lenient } from './wire'

const DEFAULT_TIMEOUT_MILLIS = 60_000
const RETRY_MILLIS = 250

export interface ConnectionOptions {
  signal?: AbortSignal | undefined
  /** How long one step may go without an answer, through retries and leader changes. */
  timeoutMs?: number | undefined
  /** Told of each failure that is tried again. */
  onRetry?: ((error: Error) => void) | undefined
  /** A topic that is gone then has no partitions, and is no error. */
  takesMissingTopics?: boolean
}

interface InnerCluster extends Cluster {
  brokerPool: { findConnectedBroker(): Promise<Broker> }
  targetTopics: Set<string>
}

/** The brokers of a cluster, reached without joining a consumer group. */
export class Connection {
  readonly cluster: InnerCluster
  private readonly timeoutMillis: number
  private isClosed = false

  constructor(
    kafka: Kafka,
    private readonly options: ConnectionOptions,
  ) {
    this.cluster = clusterOf(kafka)
    const { brokerPool } = this.cluster
    const findConnectedBroker = brokerPool.findConnectedBroker.bind(brokerPool)
    brokerPool.findConnectedBroker = async () =>
      lenient(await findConnectedBroker(), options.takesMissingTopics === true)
    this.timeoutMillis = options.timeoutMs ?? DEFAULT_TIMEOUT_MILLIS
  }

  /** With the client's own retries only: a wrong address or a missing login should not take a minute to show. */
  open(millis = this.timeoutMillis): Promise<void> {
    this.isClosed = false
    return this.bounded('connect', this.cluster.connect(), millis)
  }

  /** Fetching and the newer requests go through parts of kafkajs that came with version 2. */
  requireKafkajs2(): void {
    if (!('connectionPoolBuilder' in this.cluster))
      throw new Error('kafka-otel: reading a topic needs kafkajs 2.2 or later. Run: npm install kafkajs@2')
  }

  /** Loads the metadata of topics that are to be read. */
  async addTopics(topics: string[], millis = this.timeoutMillis): Promise<void> {
    try {
      await this.bounded(`find topic ${topics.join(', ')}`, this.cluster.addMultipleTargetTopics(topics), millis)
    } catch (cause) {
      const type = (cause as { type?: string } | undefined)?.type
      if (type !== 'UNKNOWN_TOPIC_OR_PARTITION' && type !== 'INVALID_TOPIC_EXCEPTION')
        throw denied(`read topic ${topics.join(', ')}`, cause)
      throw new Error(`Topic ${topics.join(', ')} does not exist`, { cause })
    }
  }

  /** kafkajs waits for the answer to every request before it closes a socket, and a dead broker gives none. */
  async close(): Promise<void> {
    this.isClosed = true
    await Promise.race([this.cluster.disconnect().catch(() => {}), sleep(RETRY_MILLIS, undefined, { ref: false })])
  }

  anyBroker(): Promise<Broker> {
    return this.cluster.brokerPool.findConnectedBroker()
  }

  partitionsOf(topic: string): TopicPartition[] {
    return this.cluster
      .findTopicPartitionMetadata(topic)
      .map(({ partitionId }) => ({ topic, partition: partitionId }))
      .sort((a, b) => a.partition - b.partition)
  }

  /** Tries again, with fresh metadata, while the error is one that a leader change or a restart would cause. */
  async retrying<T>(what: string, step: () => Promise<T>): Promise<T> {
    const deadline = Date.now() + this.timeoutMillis
    const again = (): Promise<T> => this.cluster.refreshMetadata().then(step)
    for (let attempt = step; ; attempt = again) {
      try {
        return await this.bounded(what, attempt(), deadline - Date.now())
      } catch (cause) {
        if (this.options.signal?.aborted || !isTransient(cause)) throw denied(what, cause)
        if (Date.now() + 2 * RETRY_MILLIS > deadline) throw gaveUp(what, cause)
        this.options.onRetry?.(cause as Error)
      }
      await sleep(RETRY_MILLIS)
      // A fetch that was made ahead of its turn must not connect again once the read has ended.
      if (this.isClosed) throw gaveUp(what)
    }
  }

  bounded<T>(what: string, work: Promise<T>, millis = this.timeoutMillis): Promise<T> {
    const { signal } = this.options
    return new Promise((resolve, reject) => {
      const abort = (): void => reject(signal?.reason)
      const timer = millis < 2 ** 31 ? setTimeout(() => reject(gaveUp(what)), millis).unref() : undefined
      signal?.addEventListener('abort', abort)
      if (signal?.aborted) abort()
      void work.then(resolve, reject).finally(() => {
        clearTimeout(timer)
        signal?.removeEventListener('abort', abort)
      })
    })
  }
}

/** kafkajs hands its cluster to partition assigners. This consumer never runs, so its group never exists. */
function clusterOf(kafka: Kafka): InnerCluster {
  let cluster: Cluster | undefined
  kafka.consumer({
    groupId: 'kafka-otel-reader',
    allowAutoTopicCreation: false,
    partitionAssigners: [(given) => (cluster = given.cluster) as never],
  })
  if (cluster === undefined) throw new TypeError('kafka-otel: this needs a Kafka from kafkajs')
  return cluster as InnerCluster
}

export function retriable(message: string): Error {
  return Object.assign(new Error(message), { retriable: true })
}

function gaveUp(what: string, cause?: unknown): Error {
  const why = (cause as Error | undefined)?.message ?? 'no answer in time'
  return Object.assign(new Error(`Could not ${what}: ${why}`, { cause }), { name: 'ReadTimeoutError' })
}

const PERMISSIONS: Record<string, string> = {
  TOPIC_AUTHORIZATION_FAILED: 'Read on the topic',
  GROUP_AUTHORIZATION_FAILED: 'Read on the group',
  CLUSTER_AUTHORIZATION_FAILED: 'Describe on the cluster',
}

/** Says what was refused and what would allow it. Any other error stays as it is. */
function denied(what: string, cause: unknown): unknown {
  const { type = '' } = (cause ?? {}) as { type?: string }
  if (!Object.hasOwn(PERMISSIONS, type)) return cause
  const permission = what.startsWith('write') ? 'Write on the topic' : PERMISSIONS[type]
  return Object.assign(new Error(`Not allowed to ${what}: ${type}. It takes an ACL for ${permission}.`, { cause }), {
    type,
  })
}

function isTransient(error: unknown): boolean {
  const { name = '', retriable: flagged, code } = error as { name?: string; retriable?: boolean; code?: unknown }
  return (
    flagged === true ||
    code === 'ECONNRESET' ||
    /^KafkaJS(NumberOfRetriesExceeded|LockTimeout|BrokerNotFound)$/.test(name)
  )
}
