import type { DeadLetterFacts, ReplayedLetter } from '../../tracing/letters/layouts'
import { cell } from '../read/rows'
import type { Summary } from '../read/rows'
import { columns, duration, escapeControls, plural, showTime } from '../terminal'
import type { GroupPosition, Readers } from './group-positions'

export interface TracedRecord extends Summary, Readers {
  /** The service that sent the record, where the record has lineage. */
  service?: string | undefined
  replayOf?: ReplayedLetter | undefined
  deadLetter?: DeadLetterFacts | undefined
}

/** This report's JSON form is part of the public contract. */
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
const COMMITS_TRAIL = 'A commit trails the work, so a group may have handled a record that it has not committed.'

/** Headers prove an order in time, and no more, so nothing is drawn as the cause of anything. */
export function draw({ traceId, records }: Timeline): string[] {
  const times = records.map(({ metadata }) => metadata.timestamp ?? 0)
  const [start, length] = [times[0]!, times.at(-1)! - times[0]!]
  const column = (time: number): number =>
    Math.min(BAR_WIDTH - 1, Math.floor(((time - start) / (length || 1)) * BAR_WIDTH))
  const rows = records.map(({ metadata, key, trace, service }, index) => {
    const [before = start, now] = [times[index - 1], times[index]!]
    const bar = `${' '.repeat(column(before))}${'─'.repeat(column(now) - column(before))}●`.padEnd(BAR_WIDTH)
    const shownKey = [...cell(key)]
    const notes = [
      service && `from ${escapeControls(service)}`,
      trace.sampled === false && 'unsampled',
      trace.status === 'repaired' && 'repaired',
    ]
      .filter(Boolean)
      .join(', ')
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
    `${traceId === null ? 'no trace' : `trace ${traceId}`}: ${plural(records.length, 'record')} in ${duration(length)}, from ${showTime(start)}`,
    '',
    `  ${head}`,
    ...lines.flatMap((line, index) => [`  ${line}`, ...notesOn(records[index]!, index === lines.length - 1)]),
    '',
    ...groupsInWords(records.at(-1)!),
    ...(records.some(({ groups }) => groups.some(({ passed }) => !passed)) ? [COMMITS_TRAIL] : []),
  ]
}

function notesOn({ deadLetter, replayOf, groups }: TracedRecord, isLast: boolean): string[] {
  const behind = isLast ? [] : groups.filter(({ passed }) => !passed)
  return [
    ...deadLetterInWords(deadLetter),
    ...(replayOf
      ? [`    a replay of ${replayOf.topic} partition ${replayOf.partition} offset ${replayOf.offset}`]
      : []),
    ...behind.map((group) => `    ${escapeControls(group.groupId)} has not committed it: ${standing(group)}`),
  ]
}

function standing({ committed, lag }: GroupPosition): string {
  return committed === null ? 'nothing committed' : `at offset ${committed}, lag ${lag ?? 'unknown'}`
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

function groupsInWords({ metadata, groups, unknownGroups }: TracedRecord): string[] {
  const topic = escapeControls(metadata.topic)
  const rows = [
    ...groups.map((group) => [
      escapeControls(group.groupId),
      group.passed ? 'has committed it' : 'has not committed it',
      standing(group),
    ]),
    ...unknownGroups.map((groupId) => [escapeControls(groupId), 'unknown', 'may read this topic']),
  ]
  if (rows.length === 0) return [`No consumer group is known to read ${topic}, where the last record is.`]
  return [
    `The last record is ${topic} partition ${metadata.partition} offset ${metadata.offset}.`,
    ...columns(rows).map((line) => `  ${line}`),
  ]
}
