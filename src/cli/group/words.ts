import { cell } from '../read/rows'
import { columns, duration, plural } from '../terminal'
import type { GroupReport, PartitionReport } from './group'
import { isHealthy } from './verdict'
import type { Reason, Verdict } from './verdict'

const MAX_ROWS = 20
const ASK_THE_SERVICE = "The service's console names a record that hangs or keeps failing."

/** `watched` is the time between the two looks. */
const meanings = (watched: string): Partial<Record<Verdict | Reason, string[]>> => ({
  'busy-or-stuck': [
    `Busy or stuck: nothing was committed in ${watched}, and a healthy consumer can take minutes over one batch.`,
    `${ASK_THE_SERVICE} Or pass a --watch longer than a batch takes.`,
  ],
  watched: [
    `Nothing was committed in the ${watched} that you chose. The record in hand may be later than NEXT.`,
    ASK_THE_SERVICE,
  ],
  'member-lost': ['Its member left or was replaced, and the commit did not move.', ASK_THE_SERVICE],
  'no-members': [
    'Records wait, and the group has no member. It may be stopped, or a hung or failing member may have been put out.',
    `${ASK_THE_SERVICE} Look for restarts, too.`,
    'A reader that assigns its own partitions, as Flink does, is never a member. A longer --watch shows its commits.',
  ],
  left: ['No member subscribes to this topic any more.'],
  blocked: ['An open transaction holds records back. kafka-transactions.sh find-hanging names its producer.'],
  lost: ['Retention has removed offsets that the group had not committed.'],
  'one-offset-gone': ["Retention has removed one offset past the commit: a transaction's marker, or a record."],
  unreadable: ['The records past the commit cannot be read, so they may be only markers or aborted ones.'],
  'no-commit': ['The group has no commit here, or one that went back or lies past the end.', ASK_THE_SERVICE],
})

export function groupInWords(report: GroupReport, watchMillis: number): string[] {
  const { groupId, state, members, partitions } = report
  const count = (verdict: Verdict): number => partitions.filter((one) => one.verdict === verdict).length
  const verdicts = [...new Set(partitions.map(({ verdict }) => verdict))]
  const behind = partitions
    .filter(({ verdict }) => verdict !== 'caught-up')
    .sort((a, b) => Number(isHealthy(a.verdict)) - Number(isHealthy(b.verdict)))
  const head = ['TOPIC', 'PART', 'VERDICT', 'LAG', 'NEXT', 'AGE', 'KEY', 'TRACE', 'MEMBER']
  const table =
    behind.length === 0 ? [] : ['', ...columns([head, ...behind.slice(0, MAX_ROWS).map(rowOf)], [1, 3, 4, 5])]
  const words = meanings(duration(watchMillis))
  const findings = [...new Map(behind.map(({ verdict, reason }) => [reason ?? verdict, verdict]))]
  const details = [
    ...table,
    ...(behind.length > MAX_ROWS ? [`and ${behind.length - MAX_ROWS} more, which --json lists`] : []),
    ...findings.flatMap(([finding, verdict]) => {
      const [first, ...rest] = words[finding] ?? []
      return first === undefined ? [] : ['', `${verdict}: ${first}`, ...rest]
    }),
  ]
  const summary = verdicts.map((verdict) => `${count(verdict)} ${verdict}`).join(', ') || 'no known partitions'
  return [
    `${groupId}: ${state}, ${members === null ? 'members unknown' : plural(members, 'member')}; ${summary}`,
    ...details.map((line) => line && `  ${line}`),
    '',
  ]
}

function rowOf({ topic, partition, verdict, lag, next, member }: PartitionReport): string[] {
  const timestamp = next?.metadata.timestamp
  return [
    topic,
    String(partition),
    verdict,
    String(lag ?? '-'),
    next?.metadata.offset ?? '-',
    timestamp ? duration(Math.max(0, Date.now() - timestamp)) : '-',
    next ? cell(next.key).slice(0, 40) : '-',
    next?.trace.traceId ?? '-',
    member ? `${member.clientId} at ${member.host.replace(/^\//, '')}` : '-',
  ]
}
