// Which consumer groups have got past a record.
import type { RecordMetadata } from '../../model/record'
import type { Connection } from '../../cluster/connection'
import { allGroups, committedOffsets, membersOf } from '../../cluster/groups'
import { listOffsets } from '../../cluster/topics'
import { LATEST } from '../../model/record'
import { printNotice } from '../terminal'

export interface GroupPosition {
  groupId: string
  /** In the record's partition. Null when the group has committed nothing there. */
  committed: string | null
  passed: boolean
  /** In offsets, as Kafka's own tools count it. */
  lag: number | null
}

const AT_ONCE = 16

/** The groups that have an offset in the record's topic, or a member that reads it. Those behind come first. */
export async function groupsAt(
  connection: Connection,
  { topic, partition, offset }: RecordMetadata,
): Promise<GroupPosition[]> {
  const [groupIds, [end]] = await Promise.all([
    allGroups(connection),
    listOffsets(connection, [{ topic, partition }], LATEST, true),
  ])
  const positions: GroupPosition[] = []

  async function add(groupId: string): Promise<void> {
    const offsets = await committedOffsets(connection, groupId, connection.partitionsOf(topic))
    // A consumer that is stuck at its very first record has never committed.
    if (offsets.length === 0 && !(await membersOf(connection, groupId)).some(({ topics }) => topics.includes(topic)))
      return
    const committed = offsets.find((one) => one.partition === partition)?.offset ?? null
    const lag = committed === null ? null : Math.max(0, Number(end! - BigInt(committed)))
    positions.push({ groupId, committed, passed: committed !== null && BigInt(committed) > BigInt(offset), lag })
  }
  async function work(): Promise<void> {
    for (let groupId = groupIds.pop(); groupId !== undefined; groupId = groupIds.pop()) {
      await add(groupId).catch((error: Error) => printNotice(error.message))
    }
  }
  await Promise.all(Array.from({ length: AT_ONCE }, work))
  return positions.sort((a, b) => Number(a.passed) - Number(b.passed) || (a.groupId < b.groupId ? -1 : 1))
}
