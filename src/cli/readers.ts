// What the commands know of consumer groups: their members, their offsets, and which of them read a topic.
import type { Connection } from '../cluster/connection'
import { allGroups, committedOffsets, describeGroup, seesAllGroups } from '../cluster/groups'
import type { GroupDescription } from '../cluster/groups'
import type { TopicPartition } from '../payloads/record'
import { printNotice } from './terminal'

export interface GroupView extends GroupDescription {
  groupId: string
  /** By topic, and then by partition. */
  offsets: Map<string, (bigint | undefined)[]>
  /** False when the group could not be asked. That has been said on stderr. */
  isKnown: boolean
}

const AT_ONCE = 16

/** In the order given. With `places`, only the offsets of those are loaded, and none of a group that reads other topics. */
export async function viewGroups(
  connection: Connection,
  groupIds: string[],
  places: TopicPartition[] = [],
): Promise<GroupView[]> {
  const topics = [...new Set(places.map(({ topic }) => topic))]
  async function view(groupId: string): Promise<GroupView> {
    const offsets: GroupView['offsets'] = new Map()
    try {
      const description = await describeGroup(connection, groupId)
      const isElsewhere = topics.length > 0 && topics.every((topic) => hasLeft(description, topic))
      const hasOffsets = !isElsewhere && description.opaqueProtocol !== 'share'
      const commits = hasOffsets ? await committedOffsets(connection, groupId, places) : []
      for (const { topic, partition, offset } of commits) {
        if (!offsets.has(topic)) offsets.set(topic, [])
        offsets.get(topic)![partition] = BigInt(offset)
      }
      return { groupId, ...description, offsets, isKnown: true }
    } catch (error) {
      // Only a commit takes Read.
      printNotice((error as Error).message.replace('Read on the group', 'Describe on the group'))
      return { groupId, state: 'Unknown', isOfConsumers: true, members: [], offsets, isKnown: false }
    }
  }
  const views: GroupView[] = []
  let taken = 0
  async function work(): Promise<void> {
    for (let index; (index = taken++) < groupIds.length;) views[index] = await view(groupIds[index]!)
  }
  await Promise.all(Array.from({ length: AT_ONCE }, work))
  return views
}

/** Every group that the client may see, by name, with its offsets in these topics. */
export async function groupsAround(connection: Connection, topics: string[]): Promise<GroupView[]> {
  if (topics.length === 0) return []
  const places = topics.flatMap((topic) => connection.partitionsOf(topic))
  const views = await viewGroups(connection, (await allGroups(connection)).sort(), places)
  return views.filter(({ isOfConsumers }) => isOfConsumers)
}

/** Says so on stderr, too. */
export async function mayHideGroups(connection: Connection): Promise<boolean> {
  if (await seesAllGroups(connection)) return false
  printNotice('some groups may be hidden. It takes an ACL for Describe on the cluster to list them all.')
  return true
}

/** A group keeps its offsets in a topic for days after its members have stopped subscribing to it. */
export function hasLeft({ state, members }: GroupDescription, topic: string): boolean {
  return state === 'Stable' && members.length > 0 && members.every(({ topics }) => topics?.includes(topic) === false)
}

/** Undefined when that cannot be told. A consumer that is stuck at its very first record has never committed. */
export function reads(view: GroupView, topic: string): boolean | undefined {
  const { offsets, members, isKnown, opaqueProtocol } = view
  if (hasLeft(view, topic)) return false
  if (offsets.has(topic) || members.some(({ topics }) => topics?.includes(topic))) return true
  return isKnown && !opaqueProtocol && members.every(({ topics }) => topics !== undefined) ? false : undefined
}
