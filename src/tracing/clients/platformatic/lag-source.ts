import type { Readable } from 'node:stream'
import type { LagSource, PartitionOffsets } from '../../health/lag-monitor'
import { EARLIEST, keyOf, LATEST } from '../../../payloads/record'
import type { TopicPartition } from '../../../payloads/record'

export interface Stream extends Readable {
  /** Missing in early versions. */
  readonly offsetsToFetch?: Map<string, bigint>
}

export interface Request {
  topics: string[]
  mode?: string
  fallbackMode?: string
  isolationLevel?: number
}

export interface Consumer {
  assignments: { topic: string; partitions: number[] }[] | null
  listOffsets(request: object): Promise<Map<string, bigint[]>>
  listCommittedOffsets(request: object): Promise<Map<string, bigint[]>>
}

const [READ_UNCOMMITTED, READ_COMMITTED] = [0, 1]

/** The client's own `getLag` goes by committed offsets, which its autocommit moves as soon as it has fetched. */
export function platformaticLagSource(
  client: Consumer,
  readings: ReadonlyMap<string, { stream: Stream; request: Request }>,
): LagSource {
  const assigned = (): TopicPartition[] =>
    (client.assignments ?? [])
      .filter(({ topic }) => readings.has(topic))
      .flatMap(({ topic, partitions }) => partitions.map((partition) => ({ topic, partition })))
  // A consumer whose streams have ended stays in its group until the next rebalance.
  const isOut = (): boolean => assigned().length === 0 && [...readings.values()].every(({ stream }) => stream.destroyed)

  /** Topic by topic, since one that fails would fail the request for all. */
  async function read(topic: string, partitions: number[]): Promise<(partition: number) => PartitionOffsets | Error> {
    const { stream, request } = readings.get(topic)!
    const at = async (
      timestamp: number,
      isolationLevel = request.isolationLevel ?? READ_COMMITTED,
    ): Promise<bigint[]> =>
      (await client.listOffsets({ topics: [topic], timestamp: BigInt(timestamp), isolationLevel })).get(topic) ?? []
    // Asking for them can make the client rejoin, so only where nothing else tells.
    const needsCommits = isOut() || (stream.offsetsToFetch === undefined && request.mode === 'committed')
    // Before the stable ends, so that what is written meanwhile does not pass for blocked.
    const highs = await at(LATEST, READ_UNCOMMITTED)
    const [starts, ends, commits] = await Promise.all([
      at(EARLIEST),
      at(LATEST),
      needsCommits ? client.listCommittedOffsets({ topics: [{ topic, partitions }] }) : undefined,
    ])
    return (partition) => {
      const [start, end, committed] = [starts, ends, commits?.get(topic)].map((list) => Number(list?.[partition]))
      if (!(end! >= 0)) return new Error(`${keyOf({ topic, partition })}: the partition has no leader`)
      return {
        start: start!,
        end: end!,
        high: Number(highs[partition]) || end,
        committed: committed! >= 0 ? committed : undefined,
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
    hasWaiting({ topic }) {
      const { stream } = readings.get(topic)!
      return stream.readableLength > 0 || stream.destroyed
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
