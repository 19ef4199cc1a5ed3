// Which consumer groups have committed a record.
import { keyOf } from '../../payloads/record'
import type { RecordMetadata } from '../../payloads/record'
import { readersAround } from '../group/group'
import { reads } from '../readers'
import type { Scan } from '../scan'

export interface GroupPosition {
  groupId: string
  /** In the record's partition. Null when the group has committed nothing there. */
  committed: string | null
  passed: boolean
  lag: number | null
}

export interface Readers {
  /** The groups that have an offset in the record's topic, or a member that reads it. Those behind come first. */
  groups: GroupPosition[]
  /** The groups that may read the topic: they have committed nothing there, and their subscriptions cannot be seen. */
  unknownGroups: string[]
}

export async function readersOf(scan: Scan, records: RecordMetadata[]): Promise<[Readers[], isWhole: boolean]> {
  if (records.length === 0) return [[], true]
  const { views, reports, isWhole } = await readersAround(scan, [...new Set(records.map(({ topic }) => topic))])
  const standings = reports.map(({ partitions }) => new Map(partitions.map((one) => [keyOf(one), one])))
  const readers = records.map(({ topic, partition, offset }): Readers => ({
    groups: reports
      .flatMap(({ groupId }, index): GroupPosition[] => {
        const standing = standings[index]!.get(keyOf({ topic, partition }))
        if (standing === undefined || standing.verdict === 'left') return []
        const { committed, lag } = standing
        return [{ groupId, committed, passed: committed !== null && BigInt(committed) > BigInt(offset), lag }]
      })
      .sort((a, b) => Number(a.passed) - Number(b.passed)),
    unknownGroups: views.filter((view) => reads(view, topic) === undefined).map(({ groupId }) => groupId),
  }))
  return [readers, isWhole]
}
