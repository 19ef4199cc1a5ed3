import { setTimeout as sleep } from 'node:timers/promises'
import type { KafkaRecord } from '../../payloads/record'
import type { RecordWalker } from '../../reader/record-walker'
import type { Client } from '../connection/connect'
import { formatNamed } from '../read/formats'
import { cell, detached, summaryOf } from '../read/rows'
import type { Summary } from '../read/rows'
import { Scan, showWindow } from '../scan'
import type { CommonFlags } from '../scan'
import { plural, printNotice, printReport, showTime } from '../terminal'
import { Copies, Sources } from './copies'
import { factsOf, idOf, kindOf } from './kinds'
import type { Kind } from './kinds'

export interface DeadLettersFlags extends CommonFlags {
  keyFormat: string
  replayed: boolean
}

interface Tally<Example> extends Kind {
  id: string
  count: number
  /** How many have a copy in their source or its retry topics. Null when that is not known of all. */
  replayed: number | null
  firstSeen: number | null
  lastSeen: number | null
  /** Connect and Streams give a letter the time of the record that failed. */
  hasRecordTimes: boolean
  example: Example
}

/** This report's JSON form is part of the public contract. */
interface Report {
  topic: string
  records: number
  complete: boolean
  kinds: Tally<Summary & { errorMessage: string | null }>[]
}

type Tallies = Map<string, Tally<{ record: KafkaRecord; errorMessage: string | null }>>

const MAX_KINDS = 1000
/** Stands for all the kinds past the limit. */
const MORE = 'more'
const SLOW_MILLIS = 1000

/** Prints a report for each topic, and gives the exit code. */
export function deadLetters(client: Client, patterns: string[], flags: DeadLettersFlags): Promise<number> {
  const keyFormat = formatNamed(flags.keyFormat, client.settings, {})
  showWindow(flags)
  return Scan.over(client, patterns, flags, async (scan) => {
    const topics = new Map<string, Tallies>(scan.topics.map((topic) => [topic, new Map()]))
    const sources = new Sources()
    await scan.forEach((record) => add(topics.get(record.stretch.topic)!, sources, record))
    async function printAll(show: (report: Report) => Promise<void> | void): Promise<void> {
      for (const [topic, tallies] of topics) {
        if (scan.denied.has(topic)) continue
        const kinds: Report['kinds'] = []
        for (const { example, ...tally } of tallies.values())
          kinds.push({
            ...tally,
            example: { ...(await summaryOf(example.record, keyFormat)), errorMessage: example.errorMessage },
          })
        kinds.sort((a, b) => b.count - a.count || (a.id < b.id ? -1 : 1))
        const records = kinds.reduce((sum, { count }) => sum + count, 0)
        await show({ topic, records, complete: !scan.incomplete.has(topic) && !tallies.has(MORE), kinds })
      }
    }
    for (const [topic, tallies] of topics)
      if (tallies.has(MORE)) printNotice(`${topic} has over ${MAX_KINDS} kinds, and the rest are counted as "${MORE}"`)
    const isInWords = !flags.json && process.stdout.isTTY
    if (isInWords) await printAll((report) => printReport(flags, report, () => kindsInWords(report)))
    if (flags.replayed) {
      const counted = countReplayed(scan, topics, sources)
      if (await Promise.race([counted, sleep(SLOW_MILLIS, true, { ref: false })])) {
        // A line of JSON has to wait for its counts.
        if (!isInWords) await printAll(({ kinds }) => kinds.forEach((kind) => printNotice(headlineOf(kind))))
        printNotice(`counting replays in ${[...sources.keys()].join(', ')}. --no-replayed skips that`)
      }
      await counted
    }
    if (flags.replayed || !isInWords)
      await printAll((report) => printReport(flags, report, () => replaysInWords(report)))
    return scan.denied.size > 0 ? 2 : 0
  })
}

function add(tallies: Tallies, sources: Sources, record: RecordWalker): void {
  const facts = factsOf(record)
  let kind = kindOf(facts)
  let id = idOf(kind)
  if (!tallies.has(id) && tallies.size >= MAX_KINDS) [id, kind] = [MORE, kindOf(undefined)]
  let tally = tallies.get(id)
  if (tally === undefined) {
    const example = { record: detached(record), errorMessage: facts?.errorMessage ?? null }
    const times = { firstSeen: null, lastSeen: null, hasRecordTimes: false }
    tallies.set(id, (tally = { id, ...kind, count: 0, replayed: null, ...times, example }))
  }
  tally.hasRecordTimes ||= facts?.format === 'connect' || facts?.format === 'streams'
  tally.count++
  if (tally.source !== null) sources.add(tally.source, record.timestamp, facts?.via)
  if (record.timestamp < 0) return
  tally.firstSeen = Math.min(tally.firstSeen ?? Infinity, record.timestamp)
  tally.lastSeen = Math.max(tally.lastSeen ?? -Infinity, record.timestamp)
}

async function countReplayed(scan: Scan, topics: Map<string, Tallies>, sources: Sources): Promise<void> {
  const copies = await Copies.in(scan, sources)
  if (copies.partitions.size === 0) return
  for (const tallies of topics.values())
    for (const tally of tallies.values()) if (copies.partitions.has(tally.source ?? '')) tally.replayed = 0
  await scan.forEach((record) => {
    const facts = factsOf(record)
    const tally = topics.get(record.stretch.topic)!.get(idOf(kindOf(facts)))
    if (facts === undefined || tally === undefined || tally.replayed === null) return
    const standing = copies.standingOf(record, facts, copies.placeFor(record, facts, facts.topic))
    tally.replayed = standing === 'uncertain' ? null : tally.replayed + Number(standing === 'replayed')
  })
}

function headlineOf({ id, count, source, errorType, pattern, cause }: Report['kinds'][number]): string {
  const why = [errorType, pattern].filter(Boolean).join(': ') || 'no error is given'
  const sourceless = id === MORE ? 'of further kinds' : 'with no dead-letter headers that tell their source'
  return `${id}  ${count}  ${source === null ? sourceless : why}${cause === null ? '' : `, caused by ${cause}`}`
}

function kindsInWords({ topic, records, complete, kinds }: Report): string[] {
  return [
    `${topic}: ${plural(records, 'record')} of ${plural(kinds.length, 'kind')}${complete ? '' : ', which is not all'}`,
    ...kinds.flatMap((kind) => {
      const { source, group, firstSeen, lastSeen } = kind
      const { metadata, key, trace } = kind.example
      return [
        '',
        headlineOf(kind),
        ...(source === null ? [] : [`  from     ${source}${group === null ? '' : `, group ${group}`}`]),
        `  seen     ${showTime(firstSeen)} to ${showTime(lastSeen)}`,
        ...(kind.hasRecordTimes
          ? [`           These are the records' times, not the failures'. --since goes by them.`]
          : []),
        `  example  partition ${metadata.partition} offset ${metadata.offset}, key ${cell(key).slice(0, 40)}, ${trace.traceId ? `trace ${trace.traceId}` : 'no trace'}`,
      ]
    }),
    '',
  ]
}

function replaysInWords({ topic, kinds }: Report): string[] {
  return kinds.map(
    ({ id, count, replayed }) =>
      `${topic}, ${id}: ${replayed === null ? 'it is unknown how many were' : `of ${count}, ${replayed}`} replayed`,
  )
}
