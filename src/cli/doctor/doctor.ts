import { agentOf } from '../../tracing/headers/vendors'
import type { Client } from '../connection/connect'
import { Scan, showWindow } from '../scan'
import type { CommonFlags } from '../scan'
import { columns, escapeControls, print, showTime, toJson } from '../terminal'
import { Examination } from './report'
import type { Entry, Report, Share } from './report'

/** Prints a report for each topic, and gives the exit code. */
export function doctor(client: Client, patterns: string[], flags: CommonFlags): Promise<number> {
  showWindow(flags)
  return Scan.over(client, patterns, flags, async (scan) => {
    const examinations = new Map(scan.topics.map((topic) => [topic, new Examination()]))
    await scan.forEach((record) => examinations.get(record.stretch.topic)!.add(record))
    const reports = [...examinations]
      .filter(([topic]) => !scan.denied.has(topic))
      .map(([topic, examination]) => examination.report(topic, !scan.incomplete.has(topic)))
    if (reports.length > 0) {
      const isOne = patterns.length === 1 && patterns[0] === reports[0]!.topic
      const lines = flags.json ? reports.map(toJson) : isOne ? oneInWords(reports[0]!, flags) : severalInWords(reports)
      await print(`${lines.join('\n')}\n`)
    }
    if (scan.denied.size > 0) return 2
    return Number(reports.some(({ statuses }) => statuses.invalid.count > 0))
  })
}

function oneInWords({ topic, records, complete, statuses, findings }: Report, { limit }: CommonFlags): string[] {
  const cut = complete || limit === undefined ? '' : ' (stopped at --limit; the topic has more)'
  const shares = Object.entries(statuses).map(
    ([status, counted]) => `  ${status.padEnd(9)}${String(counted.count).padStart(10)}${percent(counted).padStart(9)}`,
  )
  return [
    `${escapeControls(topic)}: ${records} records${cut}`,
    '',
    ...shares,
    ...findings.flatMap((entry) => findingInWords('', entry)),
  ]
}

/** A row for each topic, so that the place where a pipeline's traces break stands out. */
function severalInWords(reports: Report[]): string[] {
  const rows = reports.map(({ topic, records, complete, statuses }) => {
    const lost = statuses.invalid.count + statuses.absent.count
    const shares = Object.values(statuses).map((counted) => (counted.count === 0 ? '-' : percent(counted)))
    return [
      escapeControls(topic),
      `${records}${complete ? '' : '+'}`,
      ...shares,
      lost === 0 ? '' : `<- ${lost} with no trace`,
    ]
  })
  const table = columns([['TOPIC', 'RECORDS', 'VALID', 'REPAIRED', 'INVALID', 'ABSENT', ''], ...rows], [1, 2, 3, 4, 5])
  return [
    ...table,
    ...reports.flatMap(({ topic, findings }) =>
      findings.flatMap((entry) => findingInWords(`${escapeControls(topic)}: `, entry)),
    ),
  ]
}

function findingInWords(prefix: string, entry: Entry): string[] {
  const { status, reason, header, count, example, firstSeen, lastSeen, cause, fix } = entry
  const title =
    header !== undefined
      ? `${status}, ${agentOf(header) ? 'a context' : 'a traceparent'} in ${toJson(header)}`
      : status === reason
        ? status
        : `${status}, ${reason}`
  return [
    '',
    `${prefix}${title}: ${count} (${percent(entry)}), such as partition ${example.partition} offset ${example.offset}`,
    `  likely cause  ${cause}`,
    `  fix           ${fix}`,
    `  seen          ${showTime(firstSeen)} to ${showTime(lastSeen)}`,
  ]
}

/** Never rounds a few records away. */
function percent({ share }: Share): string {
  if (share > 0 && share < 0.001) return '<0.1%'
  return share > 0.999 && share < 1 ? '>99.9%' : `${(100 * share).toFixed(1)}%`
}
