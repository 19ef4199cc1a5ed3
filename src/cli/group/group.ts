import { setTimeout as sleep } from 'node:timers/promises'
import { Connection } from '../../cluster/connection'
import { allGroups } from '../../cluster/groups'
import type { Member } from '../../cluster/groups'
import { DEFAULT_MAX_BATCH_BYTES } from '../../cluster/record-batches'
import { allTopics, noLeader, tryOffsets, withLeaders } from '../../cluster/topics'
import { EARLIEST, keyOf, LATEST } from '../../payloads/record'
import type { KafkaRecord, TopicPartition } from '../../payloads/record'
import { globMatcher, isGlob } from '../../support/glob'
import { hopInto } from '../../tracing/headers/hop'
import type { Client } from '../connection/connect'
import { groupsAround, hasLeft, mayHideGroups, reads, viewGroups } from '../readers'
import type { GroupView } from '../readers'
import { formatNamed } from '../read/formats'
import { summaryOf } from '../read/rows'
import type { Summary } from '../read/rows'
import type { CommonFlags, Scan } from '../scan'
import { printNotice, printReport } from '../terminal'
import { findNextRecords } from './next-records'
import type { Lookup } from './next-records'
import { endFor, isHealthy, lagOf, verdictOn } from './verdict'
import type { Log, PartitionState, Reason, Verdict } from './verdict'
import { groupInWords } from './words'

export interface GroupFlags extends CommonFlags {
  watch?: number
  keyFormat: string
}

export interface PartitionReport extends TopicPartition {
  committed: string | null
  end: string | null
  lag: number | null
  verdict: Verdict
  reason: Reason | null
  member: Pick<Member, 'memberId' | 'clientId' | 'host'> | null
  next: Summary | null
}

/** This report's JSON form is part of the public contract. */
export interface GroupReport {
  groupId: string
  state: string
  members: number | null
  complete: boolean
  partitions: PartitionReport[]
}

interface GroupsSnapshot {
  views: GroupView[]
  /** Of the topics that the groups read, and that exist. */
  logs: Map<string, (Log | undefined)[]>
}

type Readership = { views: GroupView[]; reports: GroupReport[]; isWhole: boolean }

const MAX_LOOKUPS = 20_000
const DEFAULT_WATCH_MILLIS = 5000

/** Prints a report for each group, and gives the exit code. */
export async function group(client: Client, patterns: string[], flags: GroupFlags): Promise<number> {
  const keyFormat = formatNamed(flags.keyFormat, client.settings, {})
  const connection = new Connection(client.kafka, { takesMissingTopics: true })
  connection.requireKafkajs2()
  try {
    await connection.open(client.connectMillis)
    const groupIds = await resolve(connection, patterns)
    const before = await takeSnapshot(connection, await viewGroups(connection, groupIds))
    for (const { groupId, state, offsets } of before.views)
      if (patterns.includes(groupId) && state === 'Dead' && offsets.size === 0)
        throw new Error(`Group ${groupId} does not exist`)
    const watchMillis = flags.watch ?? DEFAULT_WATCH_MILLIS
    if (groupIds.length > 0) await sleep(watchMillis)
    else printNotice('no consumer group is listed')
    const views = await viewGroups(connection, groupIds)
    const now = await takeSnapshot(connection, views, undefined, (place) => printNotice(noLeader(place)))
    const maxBatchBytes = flags.maxBatchBytes ?? DEFAULT_MAX_BATCH_BYTES
    const nextOf = await lookUpNext(connection, now, maxBatchBytes, (record) => summaryOf(record, keyFormat))
    let isWell = true
    for (const [index, view] of now.views.entries()) {
      if (!view.isOfConsumers && !patterns.includes(view.groupId)) continue
      const report = reportOn([before, now], index, nextOf, Boolean(flags.watch))
      for (const gap of gapsIn(view, now)) printNotice(gap)
      // A group whose first batch hangs has no commit, and soon no member.
      const isSeen = report.partitions.length > 0 || (report.complete && !patterns.includes(view.groupId))
      isWell &&= isSeen && report.partitions.every(({ verdict }) => isHealthy(verdict))
      await printReport(flags, report, () => groupInWords(report, watchMillis))
    }
    return Number(!isWell)
  } finally {
    await connection.close()
  }
}

/** The groups that read these topics, from one snapshot, which gives lag and no verdict. */
export async function readersAround({ connection, maxBatchBytes }: Scan, topics: string[]): Promise<Readership> {
  const views = await groupsAround(connection, topics)
  const readers = views.filter((view) => topics.some((topic) => reads(view, topic)))
  const now = await takeSnapshot(connection, readers, topics)
  const nextOf = await lookUpNext(connection, now, maxBatchBytes, (record) => summaryOf(asSent(record), () => null))
  const isWhole = !(await mayHideGroups(connection)) && views.every((view) => view.isKnown && !view.opaqueProtocol)
  return { views, reports: readers.map((_, index) => reportOn([now, now], index, nextOf, false)), isWhole }
}

/** A timestamp may be the time of an event, so a lineage entry knows better how long its record has waited. */
function asSent(record: KafkaRecord): KafkaRecord {
  const hop = hopInto(record.topic, record.message.headers)
  return hop === undefined ? record : { ...record, message: { ...record.message, timestamp: String(hop.sentAt) } }
}

/** What the broker does not tell of a group, with the right that it would take. */
function gapsIn(view: GroupView, { logs }: GroupsSnapshot): string[] {
  const { groupId, opaqueProtocol: protocol } = view
  const right = 'takes an ACL for Describe on'
  const why = protocol === 'consumer' ? `it ${right} all its topics` : `it has the ${protocol} protocol`
  return topicsOf(view)
    .filter((topic) => !logs.has(topic))
    .map((topic) => `topic ${topic} of group ${groupId} does not exist, or ${right} the topic`)
    .concat(protocol ? `the members of group ${groupId} cannot be listed: ${why}` : [])
}

async function resolve(connection: Connection, patterns: string[]): Promise<string[]> {
  await connection.retrying('find the brokers', () => connection.cluster.refreshMetadata())
  if (patterns.length === 0 || patterns.some(isGlob)) await mayHideGroups(connection)
  const all = (await allGroups(connection)).sort()
  const groupIds = patterns.flatMap((pattern) => {
    // A name is asked for directly, since Event Hubs lists only the groups that are running.
    const found = all.includes(pattern) || !isGlob(pattern) ? [pattern] : all.filter(globMatcher([pattern]))
    if (found.length === 0) throw new Error(`No group matches ${pattern}`)
    return found
  })
  return patterns.length === 0 ? all : [...new Set(groupIds)]
}

function topicsOf({ offsets, members }: GroupView): string[] {
  return [...new Set([...offsets.keys(), ...members.flatMap(({ topics }) => topics ?? [])])].sort()
}

/** The commits in `views` are older than the logs, so that none is past the end that it is compared with. */
async function takeSnapshot(
  connection: Connection,
  views: GroupView[],
  only = views.flatMap(topicsOf),
  onLeaderless: (place: TopicPartition) => void = () => {},
): Promise<GroupsSnapshot> {
  const wanted = new Set(only)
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
  summarize: (record: KafkaRecord) => Promise<Summary>,
): Promise<NextOf> {
  function lookupAt({ topic, partition }: TopicPartition, committed = 0n): Lookup | null | undefined {
    const log = logs.get(topic)?.[partition]
    if (log === undefined) return undefined
    const from = committed > log.start ? committed : log.start
    // Records of an open transaction cannot be looked up.
    if (from > log.end && from < endFor(log, committed)) return undefined
    return from < log.end ? { topic, partition, from, end: log.end, key: `${from} ${partition} ${topic}` } : null
  }
  const lookups = new Map<string, Lookup>()
  for (const view of views) {
    for (const place of placesOf(view, logs)) {
      const lookup = lookupAt(place, view.offsets.get(place.topic)?.[place.partition])
      if (lookup && !hasLeft(view, place.topic)) lookups.set(lookup.key, lookup)
    }
  }
  // The shortest backlogs first, since those may be no more than a transaction's marker.
  const chosen = [...lookups.values()].sort((a, b) => Number(a.end - a.from - (b.end - b.from))).slice(0, MAX_LOOKUPS)
  if (chosen.length < lookups.size) printNotice(`only ${MAX_LOOKUPS} next records are looked up; name fewer groups`)
  await findNextRecords(connection, chosen, maxBatchBytes)
  const summaries = new Map<string, Summary | null | undefined>()
  for (const { key, found } of chosen) summaries.set(key, found && (await summarize(found)))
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

/** `snapshots` are the two looks, the earlier first. */
function reportOn(snapshots: GroupsSnapshot[], index: number, nextOf: NextOf, isWatched: boolean): GroupReport {
  const view = snapshots[1]!.views[index]!
  const holders = snapshots.map(
    ({ views }) => new Map(views[index]!.members.flatMap((one) => one.holds.map((place) => [keyOf(place), one]))),
  )
  let complete = view.isKnown && gapsIn(view, snapshots[1]!).length === 0
  const partitions = placesOf(view, snapshots[1]!.logs).map((place): PartitionReport => {
    const [before, now] = snapshots.map(({ views, logs }, look): PartitionState => {
      const { offsets, members, state, isKnown, opaqueProtocol } = views[index]!
      return {
        log: isKnown ? logs.get(place.topic)?.[place.partition] : undefined,
        committed: offsets.get(place.topic)?.[place.partition],
        memberIds: opaqueProtocol ? undefined : members.map(({ memberId }) => memberId),
        holderId: holders[look]!.get(keyOf(place))?.memberId,
        isRebalancing: !/^(stable|empty)$/i.test(state),
        hasLeft: hasLeft(views[index]!, place.topic),
      }
    }) as [PartitionState, PartitionState]
    const { log, committed } = now
    const next = now.hasLeft ? null : nextOf(place, committed)
    const nextOffset = next && BigInt(next.metadata.offset)
    const [verdict, reason = null] = verdictOn(before, now, nextOffset, isWatched)
    const holder = holders[1]!.get(keyOf(place))
    complete &&= next !== undefined
    return {
      ...place,
      committed: committed?.toString() ?? null,
      end: log ? String(endFor(log, committed)) : null,
      lag: lagOf(now, nextOffset),
      verdict,
      reason,
      member: holder ? { memberId: holder.memberId, clientId: holder.clientId, host: holder.host } : null,
      next: next ?? null,
    }
  })
  const members = view.isKnown && !view.opaqueProtocol ? view.members.length : null
  return { groupId: view.groupId, state: view.state, members, complete, partitions }
}
