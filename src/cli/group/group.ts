import { setTimeout as sleep } from 'node:timers/promises'
import { Connection } from '../../cluster/connection'
import { allGroups } from '../../cluster/groups'
import type { Member } from '../../cluster/groups'
import { DEFAULT_MAX_BATCH_BYTES } from '../../cluster/record-batches'
import { allTopics, noLeader, tryOffsets, withLeaders } from '../../cluster/topics'
import { EARLIEST, keyOf, LATEST } from '../../payloads/record'
import type { TopicPartition } from '../../payloads/record'
import { globMatcher, isGlob } from '../../support/glob'
import { connectionWords } from '../connection/connect'
import type { Client } from '../connection/connect'
import { viewGroups } from '../readers'
import type { GroupView } from '../readers'
import { formatNamed } from '../read/formats'
import type { Format } from '../read/formats'
import { summaryOf } from '../read/rows'
import type { Summary } from '../read/rows'
import type { CommonFlags } from '../scan'
import { printNotice, printReport } from '../terminal'
import { findNextRecords } from './next-records'
import type { Lookup } from './next-records'
import { isHealthy, verdictOn } from './verdict'
import type { Log, PartitionState, Verdict } from './verdict'
import { groupInWords } from './words'

export interface GroupFlags extends CommonFlags {
  watch: number
  keyFormat: string
}

export interface PartitionReport extends TopicPartition {
  committed: string | null
  end: string | null
  /** In offsets, from the first uncommitted record. */
  lag: number | null
  verdict: Verdict
  member: Pick<Member, 'memberId' | 'clientId' | 'host'> | null
  next: Summary | null
}

/** This report's JSON form is part of the public contract. */
export interface GroupReport {
  groupId: string
  state: string
  members: number
  complete: boolean
  partitions: PartitionReport[]
}

interface GroupsSnapshot {
  views: GroupView[]
  /** Of the topics that the groups read, and that exist. */
  logs: Map<string, (Log | undefined)[]>
}

const MAX_LOOKUPS = 20_000

/** Prints a report for each group, and gives the exit code. */
export async function group(client: Client, patterns: string[], flags: GroupFlags): Promise<number> {
  const keyFormat = formatNamed(flags.keyFormat, client.settings, {})
  const connection = new Connection(client.kafka, { takesMissingTopics: true })
  connection.requireKafkajs2()
  try {
    await connection.open(client.connectMillis)
    const groupIds = await resolve(connection, patterns)
    const before = await takeSnapshot(connection, groupIds, () => {})
    if (groupIds.length > 0) await sleep(flags.watch)
    else printNotice('there are no consumer groups')
    const now = await takeSnapshot(connection, groupIds, (place) => printNotice(noLeader(place)))
    const nextOf = await lookUpNext(connection, now, flags.maxBatchBytes ?? DEFAULT_MAX_BATCH_BYTES, keyFormat)
    let isWell = true
    for (const [index, view] of now.views.entries()) {
      if (!view.isOfConsumers && !patterns.includes(view.groupId)) continue
      const report = reportOn([before, now], index, nextOf)
      isWell &&= view.isKnown && report.partitions.every(({ verdict }) => isHealthy(verdict))
      await printReport(flags, report, () => groupInWords(report, flags.watch, connectionWords(flags, client.settings)))
    }
    return Number(!isWell)
  } finally {
    await connection.close()
  }
}

/** From one snapshot, which gives lag and no verdict. */
export async function reportsWithoutWatching(
  connection: Connection,
  groupIds: string[],
  maxBatchBytes: number,
): Promise<GroupReport[]> {
  const now = await takeSnapshot(connection, groupIds, () => {})
  const nextOf = await lookUpNext(connection, now, maxBatchBytes, () => null)
  return groupIds.map((_, index) => reportOn([now, now], index, nextOf))
}

async function resolve(connection: Connection, patterns: string[]): Promise<string[]> {
  await connection.retrying('find the brokers', () => connection.cluster.refreshMetadata())
  const all = (await allGroups(connection)).sort()
  const groupIds = patterns.flatMap((pattern) => {
    const found = all.includes(pattern) ? [pattern] : all.filter(globMatcher([pattern]))
    if (found.length > 0) return found
    throw new Error(
      isGlob(pattern) ? `No group matches ${pattern}` : `Group ${pattern} does not exist, or may not be seen`,
    )
  })
  return patterns.length === 0 ? all : [...new Set(groupIds)]
}

function topicsOf({ offsets, members }: GroupView): string[] {
  return [...new Set([...offsets.keys(), ...members.flatMap(({ topics }) => topics ?? [])])].sort()
}

/** The commits first, so that none is past the end that it is compared with. */
async function takeSnapshot(
  connection: Connection,
  groupIds: string[],
  onLeaderless: (place: TopicPartition) => void,
): Promise<GroupsSnapshot> {
  const views = await viewGroups(connection, groupIds)
  const wanted = new Set(views.flatMap(topicsOf))
  const topics = (await allTopics(connection)).filter((topic) => wanted.has(topic))
  await connection.addTopics(topics)
  const logs: GroupsSnapshot['logs'] = new Map(
    topics.map((topic) => [topic, connection.partitionsOf(topic).map(() => undefined)]),
  )
  const places = await withLeaders(
    connection,
    topics.flatMap((topic) => connection.partitionsOf(topic)),
    onLeaderless,
  )
  const starts = await tryOffsets(connection, places, EARLIEST)
  const ends = await tryOffsets(connection, places, LATEST)
  const highs = await tryOffsets(connection, places, LATEST, true)
  for (const [index, { topic, partition }] of places.entries()) {
    const log = { start: starts[index], end: ends[index], high: highs[index] }
    if (Object.values(log).every((offset) => typeof offset === 'bigint')) logs.get(topic)![partition] = log as Log
  }
  return { views, logs }
}

/** Null when there is no record to read, and undefined when that is not known. */
type NextOf = (place: TopicPartition, committed: bigint | undefined) => Summary | null | undefined

async function lookUpNext(
  connection: Connection,
  { views, logs }: GroupsSnapshot,
  maxBatchBytes: number,
  keyFormat: Format,
): Promise<NextOf> {
  function lookupAt(
    { topic, partition }: TopicPartition,
    committed = 0n,
  ): (Lookup & { key: string }) | null | undefined {
    const log = logs.get(topic)?.[partition]
    if (log === undefined) return undefined
    const from = committed > log.start ? committed : log.start
    return from < log.end ? { topic, partition, from, end: log.end, key: `${from} ${partition} ${topic}` } : null
  }
  const lookups = new Map<string, Lookup & { key: string }>()
  for (const view of views) {
    for (const place of placesOf(view, logs)) {
      const lookup = lookupAt(place, view.offsets.get(place.topic)?.[place.partition])
      if (lookup) lookups.set(lookup.key, lookup)
    }
  }
  // The shortest backlogs first, since those may be no more than a transaction's marker.
  const chosen = [...lookups.values()].sort((a, b) => Number(a.end - a.from - (b.end - b.from))).slice(0, MAX_LOOKUPS)
  if (chosen.length < lookups.size) printNotice(`only ${MAX_LOOKUPS} next records are looked up; name fewer groups`)
  await findNextRecords(connection, chosen, maxBatchBytes)
  const summaries = new Map<string, Summary | null | undefined>()
  for (const { key, found } of chosen) summaries.set(key, found && (await summaryOf(found, keyFormat)))
  return (place, committed) => {
    const lookup = lookupAt(place, committed)
    return lookup && summaries.get(lookup.key)
  }
}

/** Of a topic that is gone or hidden, only the partitions with a commit are known. */
function placesOf(view: GroupView, logs: GroupsSnapshot['logs']): TopicPartition[] {
  return topicsOf(view).flatMap((topic) =>
    (logs.get(topic) ?? view.offsets.get(topic) ?? []).flatMap((_, partition) => ({ topic, partition })),
  )
}

function reportOn(
  snapshots: [before: GroupsSnapshot, now: GroupsSnapshot],
  index: number,
  nextOf: NextOf,
): GroupReport {
  const view = snapshots[1].views[index]!
  const holders = new Map(
    view.members.flatMap(({ holds, memberId, clientId, host }) =>
      holds.map((place) => [keyOf(place), { memberId, clientId, host }]),
    ),
  )
  let complete = view.isKnown
  const partitions = placesOf(view, snapshots[1].logs).map((place): PartitionReport => {
    const [before, now] = snapshots.map(({ views, logs }): PartitionState => {
      const { offsets, members, state, isKnown } = views[index]!
      return {
        log: isKnown ? logs.get(place.topic)?.[place.partition] : undefined,
        committed: offsets.get(place.topic)?.[place.partition],
        hasMembers: members.length > 0,
        isRebalancing: !/^(stable|empty)$/i.test(state),
      }
    }) as [PartitionState, PartitionState]
    const { log, committed } = now
    const next = nextOf(place, committed)
    const nextOffset = next && BigInt(next.metadata.offset)
    const from = next === null ? log?.end : committed === undefined ? undefined : (nextOffset ?? committed)
    complete &&= next !== undefined
    return {
      ...place,
      committed: committed?.toString() ?? null,
      end: log?.end.toString() ?? null,
      lag: log === undefined || from === undefined ? null : Number(log.end - from),
      verdict: verdictOn(before, now, nextOffset),
      member: holders.get(keyOf(place)) ?? null,
      next: next ?? null,
    }
  })
  return { groupId: view.groupId, state: view.state, members: view.members.length, complete, partitions }
}
