import type { KafkaRecord } from '../../payloads/record'
import { deadLetterFacts, DLQ, replayedInto } from '../../tracing/letters/layouts'
import { headerText } from '../../tracing/headers/headers'
import { decodeName, hopInto } from '../../tracing/headers/hop'
import type { HeaderFilter } from '../arguments'
import type { Client } from '../connection/connect'
import { inTraces, verdictOf, withHeader, withKey } from '../filters'
import type { Filter } from '../filters'
import { formatNamed } from '../read/formats'
import type { Format } from '../read/formats'
import { detached, summaryOf } from '../read/rows'
import { describeWindow, Scan } from '../scan'
import type { CommonFlags } from '../scan'
import { print, printNotice, toJson } from '../terminal'
import { readersOf } from './group-positions'
import { draw } from './timeline'
import type { Timeline, TracedRecord } from './timeline'

export interface TraceFlags extends CommonFlags {
  key?: string
  header?: HeaderFilter[]
  keyFormat: string
}

const DEFAULT_WINDOW_MILLIS = 24 * 3_600_000
const MAX_TRACES = 20
const MAX_RECORDS = 10_000

/** Prints the timeline of one trace, or of each trace of `--key` or `--header`, and gives the exit code. */
export function trace(
  client: Client,
  traceId: string | undefined,
  patterns: string[],
  given: TraceFlags,
): Promise<number> {
  const flags = { ...given, since: given.since ?? Number(given.until ?? Date.now()) - DEFAULT_WINDOW_MILLIS }
  const window = describeWindow(flags) + (given.since === undefined ? ' (24 hours; --since changes that)' : '')
  const keyFormat = formatNamed(flags.keyFormat, client.settings, {})
  const filters = (flags.header ?? []).map(withHeader)
  if (flags.key !== undefined) filters.push(withKey(flags.key, flags.keyFormat, keyFormat))
  const asJson = flags.json || !process.stdout.isTTY

  return Scan.over(client, patterns, flags, async (scan) => {
    const wanted = traceId ? { traceIds: [traceId], untraced: [], hasMore: false } : await tracesOf(scan, filters)
    const { records, isWhole } = await recordsIn(scan, wanted, keyFormat)
    const isCut = given.since === undefined && (await scan.hasOlder())
    const complete = isWhole && !isCut && !wanted.hasMore && scan.denied.size === 0 && scan.incomplete.size === 0
    const topics = scan.topics.filter((topic) => !scan.denied.has(topic))
    const scanned = `${scan.records} records in ${topics.length > 5 || topics.length === 0 ? `${topics.length} topics` : topics.join(', ')} ${window}`
    printNotice(records.length === 0 ? `no trace found among ${scanned}` : `scanned ${scanned}`)
    if (isCut) printNotice('older records were not read, and may belong here')
    if (records.length === 0) {
      if (asJson)
        await print(`${toJson({ traceId: traceId ?? null, records, complete, groups: [] } satisfies Timeline)}\n`)
      return 1
    }
    for (const [index, id] of [...wanted.traceIds, null].entries()) {
      const own = records.filter((record) => (record.trace.traceId ?? null) === id)
      if (own.length === 0) continue
      const timeline = { traceId: id, records: own, complete, groups: own.at(-1)!.groups }
      await print(asJson ? `${toJson(timeline)}\n` : `${index === 0 ? '' : '\n'}${draw(timeline).join('\n')}\n`)
    }
    return 0
  })
}

interface Wanted {
  traceIds: string[]
  /** The records that match and have no trace. */
  untraced: KafkaRecord[]
  hasMore: boolean
}

/** The newest traces of the records that match, oldest first. */
async function tracesOf(scan: Scan, filters: Filter[]): Promise<Wanted> {
  let times = new Map<string, number>()
  const newest = (): [string, number][] => [...times].sort(([, a], [, b]) => a - b).slice(-MAX_TRACES)
  const untraced: KafkaRecord[] = []
  let hasMore = false
  await scan.forEach((record) => {
    if (!filters.every((filter) => filter(record))) return
    const { traceId } = verdictOf(record)
    if (traceId === undefined) untraced.push(detached(record))
    else times.set(traceId, Math.max(record.timestamp, times.get(traceId) ?? -1))
    hasMore ||= Math.max(times.size, untraced.length) > MAX_TRACES
    if (untraced.length > MAX_TRACES)
      untraced.sort((a, b) => Number(a.message.timestamp) - Number(b.message.timestamp)).shift()
    if (times.size > 2 * MAX_TRACES) times = new Map(newest())
  })
  if (hasMore) printNotice(`over ${MAX_TRACES} traces or untraced records match, and these are the newest`)
  return { traceIds: newest().map(([traceId]) => traceId), untraced, hasMore }
}

async function recordsIn(
  scan: Scan,
  { traceIds, untraced }: Wanted,
  keyFormat: Format,
): Promise<{ records: TracedRecord[]; isWhole: boolean }> {
  const found = [...untraced]
  let isWhole = true
  const matches = inTraces(traceIds)
  if (traceIds.length > 0) {
    await scan.forEach((record) => {
      if (!matches(record)) return
      isWhole &&= found.length < MAX_RECORDS
      if (isWhole) found.push(detached(record))
    })
  }
  if (!isWhole) printNotice(`stopped collecting at ${MAX_RECORDS} records; name fewer topics or a shorter time`)
  const rows = await Promise.all(found.map((record) => summaryOf(record, keyFormat)))
  const places = rows.map(({ metadata }) => metadata)
  const [readers, hasAllGroups] = await readersOf(scan, places)
  const records = rows.map((row, index): TracedRecord => ({
    ...row,
    service: senderOf(found[index]!),
    ...historyOf(found[index]!),
    ...readers[index]!,
  }))
  // Within one millisecond, a dead letter cannot have come before the record that failed.
  const failures = (record: TracedRecord): number => record.deadLetter?.attempts ?? 0
  records.sort((a, b) => (a.metadata.timestamp ?? 0) - (b.metadata.timestamp ?? 0) || failures(a) - failures(b))
  return { records, isWhole: isWhole && hasAllGroups }
}

function senderOf({ topic, message: { headers } }: KafkaRecord): string | undefined {
  const hop = hopInto(topic, headers)
  return hop && decodeName(hop.service)
}

/** A replay has its letter's headers, and a service may forward them. Neither is a failure. */
function historyOf({ topic, message: { headers } }: KafkaRecord): Pick<TracedRecord, 'deadLetter' | 'replayOf'> {
  const replayOf = replayedInto(topic, headers)
  if (replayOf !== undefined) return { replayOf }
  const deadLetter = deadLetterFacts(headers)
  const isForwarded =
    deadLetter?.format === 'kafka-otel' &&
    headers?.[DLQ.replayed] !== undefined &&
    headerText(headers, DLQ.destination) !== topic
  return isForwarded ? {} : { deadLetter }
}
