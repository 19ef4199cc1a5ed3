import { keyOf } from '../../health/consumer-health'
import type { LagSource, TopicPartition } from '../../health/consumer-health'

type Offsets = (TopicPartition & { offset?: number })[]
type Query = 'committed' | 'offsetsForTimes'

export interface RdkafkaConsumer extends Record<
  Query,
  (places: Offsets, timeout: number, done: (error: unknown, offsets: Offsets) => void) => unknown
> {
  globalConfig?: Record<string, unknown>
  topicConfig?: Record<string, unknown>
  isConnected(): boolean
  assignments(): TopicPartition[]
  position(places: TopicPartition[]): Offsets
}

const TIMEOUT_MS = 5_000
const LATEST = -1
const EARLIEST = -2

/** librdkafka's threads answer while a handler hangs, so the consumer's own connections serve. */
export function rdkafkaLagSource(
  consumerOf: () => RdkafkaConsumer | null,
  hasWaiting: (place: TopicPartition) => boolean,
): LagSource {
  return {
    async poll(hasPosition) {
      const consumer = consumerOf()
      if (!consumer?.isConnected()) return []
      const held = consumer.assignments().map(({ topic, partition }) => ({ topic, partition }))
      const unknown = held.filter((place) => !hasPosition(place))
      const committed = await ask(consumer, 'committed', unknown)
      const reset = String(consumer.topicConfig?.['auto.offset.reset'] ?? consumer.globalConfig?.['auto.offset.reset'])
      const fromFirst = /earliest|smallest|beginning/.test(reset)
        ? unknown.filter((place) => !committed.has(keyOf(place)))
        : []
      const firsts = await ask(consumer, 'offsetsForTimes', fromFirst, EARLIEST)
      const ends = await ask(consumer, 'offsetsForTimes', held, LATEST)
      const fetched = toMap(consumer.position(held))
      return held.map((place) => {
        const key = keyOf(place)
        const end = ends.get(key)
        if (end === undefined) throw new Error(`${key} has no leader`)
        const start = unknown.includes(place) ? (committed.get(key) ?? firsts.get(key) ?? end) : undefined
        return { ...place, end, start, fetched: hasWaiting(place) ? undefined : fetched.get(key) }
      })
    },
  }
}

async function ask(
  consumer: RdkafkaConsumer,
  query: Query,
  places: TopicPartition[],
  offset?: number,
): Promise<Map<string, number>> {
  if (places.length === 0) return new Map()
  const asked = offset === undefined ? places : places.map((place) => ({ ...place, offset }))
  return toMap(
    await new Promise((resolve, reject) =>
      consumer[query](asked, TIMEOUT_MS, (error, offsets) => (error ? reject(error) : resolve(offsets))),
    ),
  )
}

function toMap(offsets: Offsets): Map<string, number> {
  return new Map(offsets.filter(({ offset }) => offset! >= 0).map((entry) => [keyOf(entry), entry.offset!]))
}
