import { flag, resetCommand, shellWord } from '../../support/shell'
import { cell } from '../read/rows'
import { columns, duration, plural } from '../terminal'
import type { GroupReport, PartitionReport } from './group'
import type { Verdict } from './verdict'

interface ConnectionWords {
  ours: string
  kafkas: string
}

const MAX_ROWS = 20
const MAX_REPAIRS = 3

const MEANINGS: Partial<Record<Verdict, string>> = {
  'no-members': 'Records wait, and no consumer is running.',
  blocked: 'An open transaction holds records back. kafka-transactions.sh find-hanging names its producer.',
  lost: 'Retention has removed records that the group had not committed.',
  unknown: 'The partition cannot be read, or the group is rebalancing, or it has no commit that fits the log.',
}

export function groupInWords(report: GroupReport, watchMillis: number, connect: ConnectionWords): string[] {
  const { groupId, state, members, partitions } = report
  const count = (verdict: Verdict): number => partitions.filter((one) => one.verdict === verdict).length
  const verdicts = [...new Set(partitions.map(({ verdict }) => verdict))]
  const behind = partitions
    .filter(({ verdict }) => verdict !== 'caught-up')
    .sort((a, b) => Number(a.verdict === 'moving') - Number(b.verdict === 'moving'))
  const head = ['TOPIC', 'PART', 'VERDICT', 'LAG', 'NEXT', 'AGE', 'KEY', 'TRACE', 'MEMBER']
  const table =
    behind.length === 0 ? [] : ['', ...columns([head, ...behind.slice(0, MAX_ROWS).map(rowOf)], [1, 3, 4, 5])]
  const stalled = behind.filter(({ verdict }) => verdict === 'stalled').slice(0, MAX_REPAIRS)
  const details = [
    ...table,
    ...(behind.length > MAX_ROWS ? [`and ${behind.length - MAX_ROWS} more, which --json lists`] : []),
    ...verdicts.flatMap((verdict) => (MEANINGS[verdict] ? ['', `${verdict}: ${MEANINGS[verdict]}`] : [])),
    ...stalled.flatMap((partition) => repairOf(groupId, partition, watchMillis, connect)),
  ]
  const summary = verdicts.map((verdict) => `${count(verdict)} ${verdict}`).join(', ') || 'no partitions'
  return [
    `${groupId}: ${state}, ${plural(members, 'member')}; ${summary}`,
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

function repairOf(
  groupId: string,
  { topic, partition, next }: PartitionReport,
  watchMillis: number,
  connect: ConnectionWords,
): string[] {
  const { offset } = next!.metadata
  const record = `${flag('--partition', String(partition))} --offset ${offset} --limit 1 --headers --key-format base64 --value-format base64`
  return [
    '',
    `${topic} partition ${partition} has committed nothing in ${duration(watchMillis)}. Offset ${offset} is its first uncommitted record.`,
    'A commit can trail the record in hand, so a later one may be what is stuck. To get past it:',
    `1. Confirm the offset in the service's own line about the stuck record. The wrong one skips a good record.`,
    '2. Stop every member of the group.',
    '3. Save the record:',
    `   kafka-otel read ${connect.ours} ${record} -- ${topic} > ${shellWord(`./${topic}-${partition}-${offset}.json`)}`,
    '4. Move the group past it, and start the group again:',
    `   ${resetCommand(connect.kafkas, groupId, topic, [partition], String(BigInt(offset) + 1n))}`,
  ]
}
