import { readContext } from '../../propagation/extract'
import type { KafkaRecord } from '../../model/record'
import { DEFAULT_OPTIONS } from '../../model/options'
import type { IncomingTrace } from '../../model/verdict'
import { ADVICE } from './advice'
import type { Advice, Finding } from './advice'
import { scan } from '../scan'
import type { CommonFlags } from '../scan'
import { print, toJson } from '../terminal'

type Status = IncomingTrace['status']

interface Share {
  count: number
  /** Of all records read, from 0 to 1. */
  share: number
}

interface Entry extends Share, Advice {
  status: Status
  reason: Finding
  example: { partition: number; offset: string }
}

/** Its JSON form is part of the public contract. */
interface Report {
  topic: string
  records: number
  complete: boolean
  statuses: Record<Status, Share>
  findings: Entry[]
}

/** Prints the report, and gives the number of invalid contexts. */
export async function doctor(topic: string, flags: CommonFlags): Promise<number> {
  const none = (): Share => ({ count: 0, share: 0 })
  const statuses = { valid: none(), repaired: none(), invalid: none(), absent: none() }
  const entries = new Map<string, Entry>()

  function eachMessage(record: KafkaRecord): void {
    const { trace } = readContext(record.message.headers, DEFAULT_OPTIONS)
    const { status } = trace
    statuses[status].count++
    for (const reason of findingsIn(trace)) {
      const example = { partition: record.partition, offset: record.message.offset }
      const entry = entries.get(`${status} ${reason}`) ?? { status, reason, ...none(), example, ...ADVICE[reason] }
      entries.set(`${status} ${reason}`, entry)
      entry.count++
    }
  }

  const { records, complete } = await scan(flags, { topic, eachMessage }, true)
  const findings = [...entries.values()].sort((a, b) => b.count - a.count)
  for (const counted of [...Object.values(statuses), ...findings]) counted.share = counted.count / (records || 1)
  const report: Report = { topic, records, complete, statuses, findings }
  await print(`${flags.json ? toJson(report) : inWords(report)}\n`)
  return statuses.invalid.count
}

function findingsIn({ status, source, reasons }: IncomingTrace): Finding[] {
  if (status === 'absent') return ['absent']
  return source === undefined || source === 'traceparent' || source === 'propagator' ? reasons : [source, ...reasons]
}

function inWords({ topic, records, complete, statuses, findings }: Report): string {
  const lines = [`${topic}: ${records} records${complete ? '' : ' (stopped at --limit; the topic has more)'}`, '']
  for (const [status, counted] of Object.entries(statuses)) {
    lines.push(`  ${status.padEnd(9)}${String(counted.count).padStart(10)}${percent(counted).padStart(9)}`)
  }
  for (const entry of findings) {
    const { status, reason, count, example, cause, fix } = entry
    const title = status === reason ? status : `${status}, ${reason}`
    lines.push(
      '',
      `${title}: ${count} (${percent(entry)}), such as partition ${example.partition} offset ${example.offset}`,
    )
    lines.push(`  likely cause  ${cause}`, `  fix           ${fix}`)
  }
  return lines.join('\n')
}

/** Never rounds a few records away. */
function percent({ share }: Share): string {
  if (share > 0 && share < 0.001) return '<0.1%'
  return share > 0.999 && share < 1 ? '>99.9%' : `${(100 * share).toFixed(1)}%`
}
