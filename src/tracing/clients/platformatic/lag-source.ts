import type { Readable } from 'node:stream'
import type { LagSource, PartitionOffsets } from '../../health/lag-monitor'
import { EARLIEST, keyOf, LATEST } from '../../../payloads/record'
import type { TopicPartition } from '../../../payloads/record'
import { waitingIn } from '../shared/message-record'
import { optionsOf } from './serializers'

export interface Stream extends Readable {
  /** Missing in early versions. */
  readonly offsetsToFetch?: Map<string, bigint>
  readonly offsetsCommitted?: Map<string, bigint>
}

export interface Request {
  topics: string[]
  mode?: string
  fallbackMode?: string
  /** A name in version 1. */
  isolationLevel?: number | string
}

export interface Reading {
  stream: Stream
  request: Request
  /** The group's offsets at which the stream first started each partition. */
  resumed?: Map<string, bigint> | undefined
}

export interface Consumer {
  assignments: { topic: string; partitions: number[] }[] | null
  listOffsets(request: object): Promise<Map<string, bigint[]>>
  listCommittedOffsets(request: object): Promise<Map<string, bigint[]>>
}

/** The client's own `getLag` goes by committed offsets, which its autocommit moves as soon as it has fetched. */
export function platformaticLagSource(client: Consumer, readings: ReadonlyMap<string, Reading>): LagSource {
  const ownLevel = (optionsOf(client) as Partial<Request> | undefined)?.isolationLevel
  const assigned = (): TopicPartition[] =>
    (client.assignments ?? [])
      .filter(({ topic }) => readings.has(topic))
      .flatMap(({ topic, partitions }) => partitions.map((partition) => ({ topic, partition })))
  // A consumer whose streams have ended stays in its group until the next rebalance.
  const isOut = (): boolean => assigned().length === 0 && [...readings.values()].every(({ stream }) => stream.destroyed)

  /** Topic by topic, since one that fails would fail the request for all. */
  async function read(topic: string, partitions: number[]): Promise<(partition: number) => PartitionOffsets | Error> {
    const { stream, request } = readings.get(topic)!
    // Under `strict`, version 2.7 refuses every level in this request, so the client's own is left unsaid.
    const at = async (timestamp: number, isolationLevel = request.isolationLevel): Promise<bigint[]> => {
      const level = isolationLevel === ownLevel ? {} : { isolationLevel }
      return (await client.listOffsets({ topics: [topic], timestamp: BigInt(timestamp), ...level })).get(topic) ?? []
    }
    // Asking for them can make the client rejoin, so only where nothing else tells.
    const needsCommits = isOut() || (stream.offsetsToFetch === undefined && request.mode === 'committed')
    // Before the stable ends, so that what is written meanwhile does not pass for blocked.
    const highs = await at(LATEST, typeof ownLevel === 'string' ? 'READ_UNCOMMITTED' : 0).catch(() => undefined)
    const [starts, ends, commits] = await Promise.all([
      at(EARLIEST),
      at(LATEST),
      needsCommits ? client.listCommittedOffsets({ topics: [{ topic, partitions }] }) : undefined,
    ])
    return (partition) => {
      const [start, end, committed] = [starts, ends, commits?.get(topic)].map((list) => Number(list?.[partition]))
      const key = keyOf({ topic, partition })
      const { resumed } = readings.get(topic)!
      if (!(end! >= 0)) return new Error(`${key}: the partition has no leader`)
      return {
        start: start!,
        end: end!,
        high: highs && (Number(highs[partition]) || end),
        committed: committed! >= 0 ? committed : undefined,
        resumedAt: resumed?.has(key) ? Number(resumed.get(key)) : undefined,
      }
    }
  }

  return {
    assigned,
    isOut,
    startsAtFirst({ topic }) {
      const { mode, fallbackMode } = readings.get(topic)!.request
      return (mode === 'committed' ? fallbackMode : mode) === 'earliest'
    },
    hasWaiting(place) {
      const { stream } = readings.get(place.topic)!
      return waitingIn(stream, place).length > 0 || stream.destroyed
    },
    hasBuffered({ topic }) {
      const { stream } = readings.get(topic)!
      return stream.readableLength > 0 && !stream.destroyed
    },
    fetched(place) {
      const offset = Number(readings.get(place.topic)!.stream.offsetsToFetch?.get(keyOf(place)))
      return offset >= 0 ? offset : undefined
    },
    async offsets(places) {
      const topics = [...new Set(places.map(({ topic }) => topic))]
      const answers = await Promise.all(
        topics.map((topic) => {
          const partitions = places.filter((place) => place.topic === topic).map(({ partition }) => partition)
          return read(topic, partitions).catch((error: Error) => () => new Error(`${topic}: ${error.message}`))
        }),
      )
      return places.map(({ topic, partition }) => answers[topics.indexOf(topic)]!(partition))
    },
  }
}
