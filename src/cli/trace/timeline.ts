import type { DeadLetterFacts } from '../../propagation/dead-letter-headers'
import { cell } from '../read/rows'
import type { Row } from '../read/rows'
import { columns, escapeControls, showTime } from '../terminal'
import type { GroupPosition } from './groups'

export interface TracedRecord extends Pick<Row, 'metadata' | 'key' | 'trace'> {
  deadLetter?: DeadLetterFacts | undefined
}

/** Its JSON form is part of the public contract. */
export interface Timeline {
  traceId: string | null
  /** In order of time. */
  records: TracedRecord[]
  complete: boolean
  /** Of the last record's topic. */
  groups: GroupPosition[]
}

const BAR_WIDTH = 24
const MAX_KEY_LENGTH = 32

/** Headers prove an order in time, and no more, so nothing is drawn as the cause of anything. */
export function draw({ traceId, records, groups }: Timeline): string[] {
  const times = records.map(({ metadata }) => metadata.timestamp ?? 0)
  const [start, length] = [times[0]!, times.at(-1)! - times[0]!]
  const column = (time: number): number =>
    Math.min(BAR_WIDTH - 1, Math.floor(((time - start) / (length || 1)) * BAR_WIDTH))
  const rows = records.map(({ metadata, key, trace }, index) => {
    const [before = start, now] = [times[index - 1], times[index]!]
    const bar = `${' '.repeat(column(before))}${'─'.repeat(column(now) - column(before))}●`.padEnd(BAR_WIDTH)
    const shownKey = [...cell(key)]
    const notes = [!trace.sampled && 'unsampled', trace.status === 'repaired' && 'repaired'].filter(Boolean).join(', ')
    return [
      escapeControls(metadata.topic),
      String(metadata.partition),
      metadata.offset,
      shownKey.length > MAX_KEY_LENGTH ? `${shownKey.slice(0, MAX_KEY_LENGTH - 1).join('')}…` : shownKey.join(''),
      `|${bar}|`,
      index === 0 ? '' : `+${duration(now - before)}`,
      notes,
    ]
  })
  const [head, ...lines] = columns([['TOPIC', 'PART', 'OFFSET', 'KEY', '', 'AFTER', ''], ...rows], [1, 2, 5])
  return [
    `trace ${traceId}: ${records.length} record${records.length === 1 ? '' : 's'} in ${duration(length)}, from ${showTime(start)}`,
    '',
    `  ${head}`,
    ...lines.flatMap((line, index) => [`  ${line}`, ...deadLetterInWords(records[index]!.deadLetter)]),
    '',
    ...groupsInWords(records.at(-1)!, groups),
  ]
}

function deadLetterInWords(facts: DeadLetterFacts | undefined): string[] {
  if (facts === undefined) return []
  const { topic, partition, offset, errorType, errorMessage, attempts } = facts
  const place = [topic, partition !== undefined && `partition ${partition}`, offset && `offset ${offset}`]
    .filter(Boolean)
    .join(' ')
  return [
    escapeControls(
      `    ${[`failed at ${place}, attempt ${attempts}`, errorType, errorMessage].filter(Boolean).join(': ')}`,
    ),
  ]
}

function groupsInWords({ metadata }: TracedRecord, groups: GroupPosition[]): string[] {
  const topic = escapeControls(metadata.topic)
  if (groups.length === 0) return [`No consumer group reads ${topic}, where the last record is.`]
  const rows = groups.map(({ groupId, committed, passed, lag }) => [
    escapeControls(groupId),
    passed ? 'has passed it' : 'has NOT passed it',
    committed === null ? 'nothing committed' : `at offset ${committed}, lag ${lag}`,
  ])
  return [
    `The last record is ${topic} partition ${metadata.partition} offset ${metadata.offset}.`,
    ...columns(rows).map((line) => `  ${line}`),
  ]
}

export function duration(millis: number): string {
  if (millis < 1000) return `${millis} ms`
  if (millis < 120_000) return `${(millis / 1000).toFixed(1)} s`
  return millis < 7_200_000 ? `${(millis / 60_000).toFixed(1)} min` : `${(millis / 3_600_000).toFixed(1)} h`
}
