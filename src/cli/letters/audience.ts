// Who would receive a replayed record.
import { setTimeout as sleep } from 'node:timers/promises'
import type { Connection } from '../../cluster/connection'
import { seesAllGroups } from '../../cluster/groups'
import { groupsAround, reads, viewGroups } from '../readers'
import type { GroupView } from '../readers'

export interface Audience {
  topic: string
  groups: string[]
  /** The groups that may read the topic: they have committed nothing there, and their subscriptions cannot be seen. */
  unknownGroups: string[]
  /** True when ACLs may keep further groups out of the brokers' lists. */
  hiddenGroups: boolean
}

const REBALANCE_MILLIS = 10_000

/** `waits` gives rebalances time to end: one anywhere in the cluster leaves a group unknown. */
export async function audiencesOf(connection: Connection, topics: string[], waits: boolean): Promise<Audience[]> {
  const hiddenGroups = !(await seesAllGroups(connection))
  const views = new Map((await groupsAround(connection, topics)).map((view) => [view.groupId, view]))
  const places = topics.flatMap((topic) => connection.partitionsOf(topic))
  const idsOf = (fits: (view: GroupView) => boolean): string[] => [...views.keys()].filter((id) => fits(views.get(id)!))
  for (const deadline = waits ? Date.now() + REBALANCE_MILLIS : 0; Date.now() < deadline; await sleep(100)) {
    const open = idsOf((view) => view.members.length > 0 && topics.some((topic) => reads(view, topic) === undefined))
    if (open.length === 0) break
    for (const view of await viewGroups(connection, open, places)) views.set(view.groupId, view)
  }
  return topics.map((topic) => ({
    topic,
    groups: idsOf((view) => reads(view, topic) === true),
    unknownGroups: idsOf((view) => reads(view, topic) === undefined),
    hiddenGroups,
  }))
}

/** Says who may receive a record without having failed on it. Undefined when nobody would. */
export function bystandersIn(audience: Audience, failed: (string | undefined)[]): string | undefined {
  const { topic, groups, unknownGroups, hiddenGroups } = audience
  const readers = [...groups, ...unknownGroups]
  // A letter that names no group is taken to be from the only reader.
  const others = readers.length === 1 && failed.includes(undefined) ? [] : readers.filter((id) => !failed.includes(id))
  if (others.length > 0) return `${others.join(', ')} may read ${topic} too, and would get it twice`
  return hiddenGroups ? `it takes Describe on the cluster to tell who reads ${topic}` : undefined
}

/**
 * Says who would get a letter of `group` in that group's place. Undefined when nobody would.
 * `peers` have letters of their own or read the letter's source, which a group that only does retries does not.
 */
export function wrongReadersIn(audience: Audience, group: string | undefined, peers: string[]): string | undefined {
  const { topic, groups, unknownGroups } = audience
  if (group === undefined || groups.includes(group)) return undefined
  const others = [...groups, ...unknownGroups].filter((id) => id !== group && peers.includes(id))
  return others.length === 0 ? undefined : `it failed in ${group}, but ${topic} is read by ${others.join(', ')}`
}
