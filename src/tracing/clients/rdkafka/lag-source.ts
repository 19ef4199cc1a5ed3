import type { EventEmitter } from 'node:events'
import type { LagSource, PartitionOffsets } from '../../health/lag-monitor'
import { EARLIEST, keyOf, LATEST } from '../../../payloads/record'
import type { TopicPartition } from '../../../payloads/record'
import { invoke } from '../../../support/call'
import { interceptInPlace } from '../shared/in-place'

type Offsets = (TopicPartition & { offset?: number })[]
type Done<T> = (error: unknown, result: T) => void

interface Metadata {
  topics: { name: string; partitions: { id: number; leader: number | null }[] }[]
}

export interface RdkafkaConsumer extends EventEmitter {
  globalConfig?: Record<string, unknown>
  topicConfig?: Record<string, unknown>
  isConnected(): boolean
  assignments(): TopicPartition[]
  position(places: TopicPartition[]): Offsets
  committed(places: Offsets, timeout: number, done: Done<Offsets>): unknown
  offsetsForTimes(places: Offsets, timeout: number, done: Done<Offsets>): unknown
  getWatermarkOffsets(topic: string, partition: number): { lowOffset?: number; highOffset?: number }
  getMetadata(options: object, done: Done<Metadata>): unknown
}

const TIMEOUT_MS = 2_000
/** Of one query by each consumer of the process, since they take turns. */
let allTimeoutsMs = 0

export function maxPollIntervalOf(consumer: RdkafkaConsumer): number {
  return Number(consumer.globalConfig?.['max.poll.interval.ms'] ?? 300_000)
}

/** librdkafka's threads answer while a handler hangs, so the consumer's own connections serve. */
export function rdkafkaLagSource(
  consumer: RdkafkaConsumer,
  hasWaiting: LagSource['hasWaiting'],
  hasBuffered = (): boolean => false,
  isFlowing = false,
): LagSource {
  let consumedAt = Date.now()
  let hasFailed = false
  interceptInPlace(consumer, { consume: (call) => ((consumedAt = Date.now()), invoke(call)) })
  const reset = String(consumer.topicConfig?.['auto.offset.reset'] ?? consumer.globalConfig?.['auto.offset.reset'])
  // A broker answers one request of a connection at a time, so a query waits behind the consumer's own fetch.
  const timeoutMs = TIMEOUT_MS + Number(consumer.globalConfig?.['fetch.wait.max.ms'] ?? 500)
  allTimeoutsMs += timeoutMs
  const cached = (places: TopicPartition[], mark: 'lowOffset' | 'highOffset'): Map<string, number> =>
    toMap(
      places.map((place) => ({ ...place, offset: consumer.getWatermarkOffsets(place.topic, place.partition)[mark] })),
    )

  async function read(places: TopicPartition[]): Promise<Map<string, PartitionOffsets>> {
    if (places.length === 0) return new Map()
    const at = (offset: number): Promise<Offsets> =>
      ask(consumer, (done) =>
        consumer.offsetsForTimes(
          places.map((place) => ({ ...place, offset })),
          timeoutMs,
          done,
        ),
      )
    // From the last fetch. Read before the stable ends, so that what is written meanwhile does not pass for blocked.
    const highs = cached(places, 'highOffset')
    const commits = toMap(await ask(consumer, (done) => consumer.committed(places, timeoutMs, done)))
    const ends = toMap(await at(LATEST))
    // A consumer that has read everything has the start from its last fetch, which saves a wait behind the next.
    const positions = toMap(consumer.position(places))
    const isBehind = [...ends].some(([key, end]) => (positions.get(key) ?? 0) < end)
    const starts = isBehind ? toMap(await at(EARLIEST)) : cached(places, 'lowOffset')
    return new Map(
      [...ends].map(([key, end]) => [
        key,
        { start: starts.get(key) ?? 0, end, high: highs.get(key), committed: commits.get(key) },
      ]),
    )
  }

  return {
    assigned: () => (consumer.isConnected() ? consumer.assignments() : []),
    // librdkafka leaves the group when it has not been asked for records for this long.
    isOut: () => !isFlowing && Date.now() - consumedAt > maxPollIntervalOf(consumer),
    startsAtFirst: () => /earliest|smallest|beginning/.test(reset),
    hasWaiting,
    hasBuffered,
    fetched: ({ topic, partition }) =>
      consumer.isConnected()
        ? toMap(consumer.position([{ topic, partition }])).get(keyOf({ topic, partition }))
        : undefined,
    patienceMs: () => 3 * allTimeoutsMs,
    release: async (isLast) => void (isLast && (allTimeoutsMs -= timeoutMs)),
    async offsets(given) {
      const places = given.map(({ topic, partition }) => ({ topic, partition }))
      // One partition with no leader fails the whole query, after its timeout.
      const readLed = async (): Promise<Map<string, PartitionOffsets>> =>
        read(await withLeaders(consumer, places, timeoutMs))
      const found = await (hasFailed ? readLed() : read(places).catch(readLed))
      hasFailed = found.size < places.length
      return places.map((place) => found.get(keyOf(place)) ?? new Error(`${keyOf(place)}: the partition has no leader`))
    },
  }
}

async function withLeaders(
  consumer: RdkafkaConsumer,
  places: TopicPartition[],
  timeout: number,
): Promise<TopicPartition[]> {
  // Asking for one topic by name could create it.
  const { topics } = await ask<Metadata>(consumer, (done) => consumer.getMetadata({ allTopics: true, timeout }, done))
  const led = topics.flatMap(({ name: topic, partitions }) =>
    partitions.filter(({ leader }) => (leader ?? -1) >= 0).map(({ id }) => keyOf({ topic, partition: id })),
  )
  const keys = new Set(led)
  return places.filter((place) => keys.has(keyOf(place)))
}

let lastQuery: Promise<unknown> = Promise.resolve()

/** A query holds one of the four threads that also serve the application's files and DNS, so all consumers take turns. */
function ask<T>(consumer: RdkafkaConsumer, query: (done: Done<T>) => unknown): Promise<T> {
  const answer = lastQuery.then(
    () =>
      new Promise<T>((resolve, reject) => {
        if (!consumer.isConnected()) throw new Error('the consumer is not connected')
        query((error, result) => (error ? reject(error) : resolve(result)))
      }),
  )
  lastQuery = answer.catch(() => {})
  return answer
}

function toMap(offsets: Offsets): Map<string, number> {
  return new Map(offsets.filter(({ offset }) => offset! >= 0).map((entry) => [keyOf(entry), entry.offset!]))
}
