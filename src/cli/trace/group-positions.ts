// Which consumer groups have got past a record.
import type { Connection } from '../../cluster/connection'
import { listOffsets } from '../../cluster/topics'
import { keyOf, LATEST } from '../../payloads/record'
import type { RecordMetadata } from '../../payloads/record'
import { groupsAround, reads } from '../readers'

export interface GroupPosition {
  groupId: string
  /** In the record's partition. Null when the group has committed nothing there. */
  committed: string | null
  passed: boolean
  /** In offsets, as Kafka's own tools count it. */
  lag: number | null
}

export interface Readers {
  /** The groups that have an offset in the record's topic, or a member that reads it. Those behind come first. */
  groups: GroupPosition[]
  /** The groups that may read the topic: they are rebalancing and have committed nothing there, or could not be asked. */
  unknownGroups: string[]
}

export async function readersOf(connection: Connection, records: RecordMetadata[]): Promise<Readers[]> {
  const places = new Map(records.map(({ topic, partition }) => [keyOf({ topic, partition }), { topic, partition }]))
  const [views, ends] = await Promise.all([
    groupsAround(connection, [...new Set(records.map(({ topic }) => topic))]),
    listOffsets(connection, [...places.values()], LATEST, true),
  ])
  const endOf = new Map([...places.keys()].map((key, index) => [key, ends[index]!]))
  return records.map(({ topic, partition, offset }) => ({
    groups: views
      .filter((view) => reads(view, topic))
      .map(({ groupId, offsets }): GroupPosition => {
        const committed = offsets.get(topic)?.[partition]
        if (committed === undefined) return { groupId, committed: null, passed: false, lag: null }
        const lag = Math.max(0, Number(endOf.get(keyOf({ topic, partition }))! - committed))
        return { groupId, committed: String(committed), passed: committed > BigInt(offset), lag }
      })
      .sort((a, b) => Number(a.passed) - Number(b.passed)),
    unknownGroups: views.filter((view) => reads(view, topic) === undefined).map(({ groupId }) => groupId),
  }))
}
