import type { KafkaRecord } from '../../model/record'
import type { RecordWalker } from '../../reader/record-walker'
import type { Client } from '../connection/connect'
import { formatNamed } from '../read/formats'
import { cell, detached, summaryOf } from '../read/rows'
import type { Summary } from '../read/rows'
import { Scan, showWindow } from '../scan'
import type { CommonFlags } from '../scan'
import { plural, printNotice, printReport, showTime } from '../terminal'
import { Copies, partitionFor } from './copies'
import { factsOf, idOf, kindOf } from './kinds'
import type { Kind } from './kinds'

export interface DeadLettersFlags extends CommonFlags {
  keyFormat: string
}

interface Tally<Example> extends Kind {
  id: string
  count: number
  /** How many have a copy in their source. Null when that cannot be told of all. */
  replayed: number | null
  firstSeen: number | null
  lastSeen: number | null
  example: Example
}

/** Its JSON form is part of the public contract. */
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

/** Prints a report for each topic, and gives the exit code. */
export function deadLetters(client: Client, patterns: string[], flags: DeadLettersFlags): Promise<number> {
  const keyFormat = formatNamed(flags.keyFormat, client.settings, {})
  showWindow(flags)
  return Scan.over(client, patterns, flags, async (scan) => {
    const topics = new Map<string, Tallies>(scan.topics.map((topic) => [topic, new Map()]))
    await scan.forEach((record) => add(topics.get(record.stretch.topic)!, record))
    await countReplayed(scan, topics)
    for (const [topic, tallies] of topics) {
      if (scan.denied.has(topic)) continue
      if (tallies.has(MORE)) printNotice(`${topic} has over ${MAX_KINDS} kinds, and the rest are counted as "${MORE}"`)
      const kinds: Report['kinds'] = []
      for (const { example, ...tally } of tallies.values())
        kinds.push({
          ...tally,
          example: { ...(await summaryOf(example.record, keyFormat)), errorMessage: example.errorMessage },
        })
      kinds.sort((a, b) => b.count - a.count || (a.id < b.id ? -1 : 1))
      const records = kinds.reduce((sum, { count }) => sum + count, 0)
      const report = { topic, records, complete: !scan.incomplete.has(topic) && !tallies.has(MORE), kinds }
      await printReport(flags, report, () => inWords(report))
    }
    return scan.denied.size > 0 ? 2 : 0
  })
}

function add(tallies: Tallies, record: RecordWalker): void {
  const facts = factsOf(record)
  let kind = kindOf(facts)
  let id = idOf(kind)
  if (!tallies.has(id) && tallies.size >= MAX_KINDS) [id, kind] = [MORE, kindOf(undefined)]
  let tally = tallies.get(id)
  if (tally === undefined) {
    const example = { record: detached(record), errorMessage: facts?.errorMessage ?? null }
    tallies.set(id, (tally = { id, ...kind, count: 0, replayed: null, firstSeen: null, lastSeen: null, example }))
  }
  tally.count++
  if (record.timestamp < 0) return
  tally.firstSeen = Math.min(tally.firstSeen ?? Infinity, record.timestamp)
  tally.lastSeen = Math.max(tally.lastSeen ?? -Infinity, record.timestamp)
}

async function countReplayed(scan: Scan, topics: Map<string, Tallies>): Promise<void> {
  const all = [...topics.values()].flatMap((tallies) => [...tallies.values()])
  const oldest = new Map<string, number>()
  for (const { source, firstSeen } of all)
    if (source !== null) oldest.set(source, Math.min(oldest.get(source) ?? Infinity, firstSeen ?? 0))
  const sources = await Copies.in(scan, oldest)
  if (sources.size === 0) return
  for (const tally of all) if (sources.has(tally.source ?? '')) tally.replayed = 0
  await scan.forEach((record) => {
    const facts = factsOf(record)
    const tally = topics.get(record.stretch.topic)!.get(idOf(kindOf(facts)))
    if (facts === undefined || tally === undefined || tally.replayed === null) return
    const copies = sources.get(facts.topic)!
    const standing = copies.standingOf(
      record,
      partitionFor(scan, record, copies, facts.partition),
      facts.partition === undefined ? undefined : facts.offset,
    )
    tally.replayed = standing === 'uncertain' ? null : tally.replayed + Number(standing === 'replayed')
  })
}

function inWords({ topic, records, complete, kinds }: Report): string[] {
  return [
    `${topic}: ${plural(records, 'record')} of ${plural(kinds.length, 'kind')}${complete ? '' : ', which is not all'}`,
    ...kinds.flatMap(({ id, source, group, errorType, pattern, count, replayed, firstSeen, lastSeen, example }) => {
      const { metadata, key, trace } = example
      const why = [errorType, pattern].filter(Boolean).join(': ') || 'no error is given'
      const copies = replayed === null ? 'it is unknown how many were replayed' : `${replayed} replayed`
      return [
        '',
        `${id}  ${count}  ${source !== null ? why : id === MORE ? 'of further kinds' : 'with no dead-letter headers'}`,
        ...(source === null ? [] : [`  from     ${source}${group === null ? '' : `, group ${group}`}; ${copies}`]),
        `  seen     ${showTime(firstSeen)} to ${showTime(lastSeen)}`,
        `  example  partition ${metadata.partition} offset ${metadata.offset}, key ${cell(key).slice(0, 40)}, ${trace.traceId ? `trace ${trace.traceId}` : 'no trace'}`,
      ]
    }),
    '',
  ]
}
