// Sorts dead letters by why they failed.
import { createHash } from 'node:crypto'
import { latestFailure } from '../../tracing/letters/layouts'
import type { LatestFailure } from '../../tracing/letters/layouts'
import type { RecordWalker } from '../../reader/record-walker'

/** All null for records that are no dead letters. */
export interface Kind {
  source: string | null
  group: string | null
  errorType: string | null
  pattern: string | null
  cause: string | null
}

const MAX_PATTERN_LENGTH = 200
/** From the first double quote to the last, since a quoted piece of JSON has quotes of its own. A message may be cut short. */
const QUOTED =
  /(?:\.{3})?"(?:.*"|.*$)(?:\.{3})?|(?<![\p{L}\p{N}])'.*?(?:'(?![\p{L}\p{N}])|$)|`.*?(?:`|$)|\{.*(?:\}|$)/gsu
const WORD = /[+-]?[\p{L}\p{N}_](?:[\p{L}\p{N}_.:+@/=-]*[\p{L}\p{N}_])?/gu
const VARIES = /\d|.@.|^[a-f-]{8,}$/i

/** The message with `…` for each quoted value, and `#` for each number, id and address. */
export function patternOf(message: string): string {
  return message
    .replace(QUOTED, '…')
    .replace(WORD, (word) => (VARIES.test(word) ? '#' : word))
    .replace(/([#…])(?:,? ?[#…])+/g, '$1')
    .replace(/\s+/g, ' ')
    .trim()
    .slice(0, MAX_PATTERN_LENGTH)
}

export function factsOf(record: RecordWalker): LatestFailure | undefined {
  const names: string[] = []
  for (record.rewindHeaders(); record.nextHeader();)
    names.push(record.bytes.toString('latin1', record.nameStart, record.nameStart + record.nameLength))
  return latestFailure(record.stretch.topic, record.headers(), names)
}

export function kindOf(facts: LatestFailure | undefined): Kind {
  const { topic: source = null, group = null, errorType = null, errorMessage, errorCause: cause = null } = facts ?? {}
  return { source, group, errorType, pattern: errorMessage === undefined ? null : patternOf(errorMessage), cause }
}

let last = { text: '', id: '' }

/** An id depends on nothing but the kind, so it is the same in every run. */
export function idOf({ source, group, errorType, pattern, cause }: Kind): string {
  const text = JSON.stringify([source, group, errorType, pattern, ...(cause === null ? [] : [cause])])
  if (text !== last.text) last = { text, id: createHash('sha256').update(text).digest('hex').slice(0, 10) }
  return last.id
}
