import type { KafkaRecord } from '../../model/record'
import { deadLetterFacts } from '../../propagation/dead-letter-headers'
import type { RecordWalker } from '../../reader/record-walker'
import type { Client } from '../connection/connect'
import { inTraces, verdictOf, withKey } from '../filters'
import type { Filter } from '../filters'
import { formatNamed } from '../read/formats'
import type { Format } from '../read/formats'
import { recordAt, toRow } from '../read/rows'
import { describeWindow, Scan } from '../scan'
import type { CommonFlags } from '../scan'
import { print, printNotice, toJson } from '../terminal'
import { groupsAt } from './groups'
import { draw } from './timeline'
import type { Timeline, TracedRecord } from './timeline'

export interface TraceFlags extends CommonFlags {
  key?: string
  keyFormat: string
}

const DEFAULT_WINDOW_MILLIS = 24 * 3_600_000
const MAX_TRACES = 20
const MAX_RECORDS = 10_000

/** Prints the timeline of one trace, or of each trace of `--key`, and gives the exit code. */
export function trace(
  client: Client,
  traceId: string | undefined,
  patterns: string[],
  given: TraceFlags,
): Promise<number> {
  const flags = { ...given, since: given.since ?? Number(given.until ?? Date.now()) - DEFAULT_WINDOW_MILLIS }
  const window = describeWindow(flags) + (given.since === undefined ? ' (24 hours; --since changes that)' : '')
  const keyFormat = formatNamed(flags.keyFormat, client.settings, {})
  const hasKey = flags.key === undefined ? undefined : withKey(flags.key, flags.keyFormat, keyFormat)
  const asJson = flags.json || !process.stdout.isTTY

  return Scan.over(client, patterns, flags, async (scan) => {
    const traceIds = hasKey ? await tracesOf(scan, hasKey) : [traceId!]
    const { records, isWhole } = await recordsIn(scan, traceIds, keyFormat)
    const complete = isWhole && scan.denied.size === 0 && scan.incomplete.size === 0
    const topics = scan.topics.filter((topic) => !scan.denied.has(topic))
    const scanned = `${scan.records} records in ${topics.length > 5 || topics.length === 0 ? `${topics.length} topics` : topics.join(', ')} ${window}`
    printNotice(records.length === 0 ? `no trace found among ${scanned}` : `scanned ${scanned}`)
    if (records.length === 0) {
      if (asJson)
        await print(`${toJson({ traceId: traceId ?? null, records, complete, groups: [] } satisfies Timeline)}\n`)
      return 1
    }
    for (const [index, id] of traceIds.entries()) {
      const own = records.filter((record) => record.trace.traceId === id)
      if (own.length === 0) continue
      const timeline = {
        traceId: id,
        records: own,
        complete,
        groups: await groupsAt(scan.connection, own.at(-1)!.metadata),
      }
      await print(asJson ? `${toJson(timeline)}\n` : `${index === 0 ? '' : '\n'}${draw(timeline).join('\n')}\n`)
    }
    return 0
  })
}

/** The newest traces of the records that match, oldest first. */
async function tracesOf(scan: Scan, matches: Filter): Promise<string[]> {
  let times = new Map<string, number>()
  const newest = (): [string, number][] => [...times].sort(([, a], [, b]) => a - b).slice(-MAX_TRACES)
  let untraced = 0
  let hasMore = false
  await scan.forEach((record) => {
    if (!matches(record)) return
    const { traceId } = verdictOf(record)
    if (traceId === undefined) return void untraced++
    times.set(traceId, Math.max(record.timestamp, times.get(traceId) ?? -1))
    hasMore ||= times.size > MAX_TRACES
    if (times.size > 2 * MAX_TRACES) times = new Map(newest())
  })
  if (untraced > 0)
    printNotice(`${untraced} of the key's records carry no trace. kafka-otel read <topic> --key shows them`)
  if (hasMore) printNotice(`the key has more than ${MAX_TRACES} traces, and these are the newest`)
  return newest().map(([traceId]) => traceId)
}

async function recordsIn(
  scan: Scan,
  traceIds: string[],
  keyFormat: Format,
): Promise<{ records: TracedRecord[]; isWhole: boolean }> {
  const found: KafkaRecord[] = []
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
  const records: TracedRecord[] = []
  for (const record of found) {
    const { metadata, key, trace: verdict } = await toRow(record, { key: keyFormat })
    records.push({ metadata, key, trace: verdict, deadLetter: deadLetterFacts(record.message.headers) })
  }
  // Within one millisecond, a dead letter cannot have come before the record that failed.
  const failures = (record: TracedRecord): number => record.deadLetter?.attempts ?? 0
  records.sort((a, b) => (a.metadata.timestamp ?? 0) - (b.metadata.timestamp ?? 0) || failures(a) - failures(b))
  return { records, isWhole }
}

/** Without its value, and with bytes of its own: a slice would keep the whole fetch in memory. */
function detached(walker: RecordWalker): KafkaRecord {
  const record = recordAt(walker)
  const copy = <T>(value: T): T =>
    (Array.isArray(value) ? value.map(copy) : value instanceof Uint8Array ? Buffer.from(value) : value) as T
  const headers = Object.fromEntries(
    Object.entries(record.message.headers ?? {}).map(([name, value]) => [name, copy(value)]),
  )
  return { ...record, message: { ...record.message, key: copy(record.message.key), value: null, headers } }
}
