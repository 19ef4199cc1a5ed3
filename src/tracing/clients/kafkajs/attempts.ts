// kafkajs skips the brokers that have answered when it retries a send, and drops a record for a partition that does not
// exist. Either way the send resolves. Its result names partitions only, so this finds out which records went to each.
import type { Failure } from '../../failure'
import { rateLimit } from '../../../support/rate-limit'
import { warn } from '../../../support/report'
import { isObject } from '../../../support/values'

export interface Answer {
  topicName: string
  partition: number
}

const mayPrint = rateLimit(10, 60_000)

/** The requests that kafkajs has made for one call. */
export class Attempts {
  /** By topic and partition, the records of each request, oldest first. */
  private readonly requests = new Map<string, object[][]>()
  private readonly watched = new Map<object[], string>()

  /** At each attempt kafkajs sorts the list into partitions with `reduce`, and then reads those that it sends. */
  watch(topic: string, messages: object[]): void {
    const reduce = (...args: unknown[]): unknown => {
      const sorted: unknown = Reflect.apply(Array.prototype.reduce, messages, args)
      const isByPartition = isObject(sorted) && Object.keys(sorted).every((key) => Array.isArray(sorted[Number(key)]))
      if (!isByPartition) return sorted
      this.watched.set(messages, topic)
      return new Proxy(sorted, { get: (_, partition) => this.note(`${topic}:${String(partition)}`, sorted[partition]) })
    }
    Object.defineProperty(messages, 'reduce', { value: reduce })
  }

  private note(key: string, records: unknown): unknown {
    if (Array.isArray(records)) this.requests.set(key, [...(this.requests.get(key) ?? []), records])
    return records
  }

  /** A broker writes or refuses a partition's batch as a whole. */
  get isOneBatch(): boolean {
    return this.requests.size === 1
  }

  /** `answers` is what the send resolved with. Those of a partition answer its last requests. */
  failureIn(answers: Answer[]): Failure | undefined {
    if (this.watched.size === 0) return undefined
    const written = answers.flatMap(
      ({ topicName, partition }) => this.requests.get(`${topicName}:${partition}`)?.pop() ?? [],
    )
    const lists = [...this.watched.keys()]
    const isWhole = [...this.requests.values()].every((unanswered) => unanswered.length === 0)
    const total = lists.reduce((count, list) => count + list.length, 0)
    const missing = total - (isWhole ? written.length : new Set(written).size)
    if (missing <= 0) return undefined
    const topics = JSON.stringify([...new Set(this.watched.values())].join(', '))
    const message = `kafkajs resolved a send to ${topics}, but no broker acknowledged ${missing} of its ${total} records`
    if (mayPrint()) warn(`${message}. A partition's leader has moved, or the partition does not exist.`)
    return { type: 'UNACKNOWLEDGED_RECORDS', message }
  }
}
