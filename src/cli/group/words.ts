import { cell } from '../read/rows'
import { columns, duration, plural } from '../terminal'
import type { GroupReport, PartitionReport } from './group'
import { isHealthy } from './verdict'
import type { Reason, Verdict } from './verdict'

const MAX_ROWS = 20
const ASK_THE_SERVICE = "The service's console names a record that hangs or keeps failing. It may be later than NEXT."
const NOTHING_SEEN =
  "It has no commit, so what it reads is not known. If its first batch hung or failed, the service's console says so."

/** `watched` is the time between the two looks. */
const meanings = (watched: string): Partial<Record<Verdict | Reason, string>> => ({
  'busy-or-stuck': `Busy or stuck. Nothing was committed in ${watched}, but a healthy consumer can take minutes over one batch.
To find out, pass a --watch that is longer than a batch takes.`,
  watched: `Nothing was committed in the ${watched} that you chose.`,
  'member-lost': 'Its member left or was replaced, and the commit did not move. A deploy does that too, so look again.',
  'no-members': `The service may be stopped, or a hung or failing member may have been put out: look for restarts.
A reader that assigns its own partitions, as Flink does, is never a member. A longer --watch shows its commits.`,
  left: 'No member subscribes to this topic any more.',
  blocked: 'An open transaction holds records back. kafka-transactions.sh find-hanging names its producer.',
  lost: 'Retention has removed offsets that the group had not committed.',
  'one-offset-gone': "Retention has removed one offset past the commit: a transaction's marker, or a record.",
  unreadable: 'What lies past the commit cannot be read, so it may be only markers or aborted records.',
  'no-commit': `The group has no commit here, or one that went back or lies past the end.
If it started at the end, it will never read NEXT, and nothing waits.`,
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
    ...(partitions.length === 0 && report.complete ? [NOTHING_SEEN] : []),
    ...(behind.length > MAX_ROWS ? [`and ${behind.length - MAX_ROWS} more, which --json lists`] : []),
    ...findings.flatMap(([name, verdict]) => (words[name] ? `\n${verdict}: ${words[name]}`.split('\n') : [])),
    ...(behind.some(({ verdict, next }) => next && !isHealthy(verdict)) ? ['', ASK_THE_SERVICE] : []),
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
