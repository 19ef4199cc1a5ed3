import type { TraceparentReason } from '../model/verdict'

export interface Traceparent {
  traceId: string
  parentId: string
  sampled: boolean
  random: boolean
}

export type TraceparentResult = ({ ok: true } & Traceparent) | { ok: false; reason: TraceparentReason }

export const SAMPLED_FLAG = 1
export const RANDOM_FLAG = 2

/** Leaves room for padding, an encoding and the extra fields of a future version. */
export const MAX_TRACEPARENT_LENGTH = 512

const ANY_VERSION = /^..-[0-9a-f]{32}-[0-9a-f]{16}-[0-9a-f]{2}/i
const ZERO_TRACE_ID = '0'.repeat(32)
const ZERO_PARENT_ID = '0'.repeat(16)
const FLAG_SUFFIXES = ['-00', '-01', '-02', '-03']

/** Parses by W3C Trace Context level 2. Never throws. */
export function parseTraceparent(text: string): TraceparentResult {
  if (typeof text !== 'string') return { ok: false, reason: 'bad-format' }
  if (text.length > MAX_TRACEPARENT_LENGTH) return { ok: false, reason: 'too-long' }
  text = trimBlanks(text)
  const reason = faultInShape(text)
  if (reason !== undefined) return { ok: false, reason }
  const traceId = text.slice(3, 35)
  const parentId = text.slice(36, 52)
  if (traceId === ZERO_TRACE_ID) return { ok: false, reason: 'zero-trace-id' }
  if (parentId === ZERO_PARENT_ID) return { ok: false, reason: 'zero-parent-id' }
  return { ok: true, ...fieldsWith(traceId, parentId, Number.parseInt(text.slice(53, 55), 16)) }
}

export function fieldsWith(traceId: string, parentId: string, flags: number): Traceparent {
  return { traceId, parentId, sampled: (flags & SAMPLED_FLAG) !== 0, random: (flags & RANDOM_FLAG) !== 0 }
}

function faultInShape(text: string): TraceparentReason | undefined {
  if (text === '') return 'empty'
  if (!ANY_VERSION.test(text)) return 'bad-format'
  const version = text.slice(0, 2)
  const rest = text.slice(55)
  if (/^[ \t]*,/.test(rest)) return 'comma-joined'
  if (!/^[0-9a-f]{2}$/i.test(version) || version.toLowerCase() === 'ff') return 'bad-version'
  if (rest !== '' && (version === '00' || !rest.startsWith('-'))) return 'bad-format'
  return /[A-F]/.test(text.slice(0, 55)) ? 'uppercase-hex' : undefined
}

/** Writes version 00. Throws on ids that no reader would accept. */
export function formatTraceparent(fields: Omit<Traceparent, 'random'> & { random?: boolean }): string {
  const text = joinTraceparent(fields.traceId, fields.parentId, flagsOf(fields))
  const parsed = parseTraceparent(text)
  if (!parsed.ok || parsed.traceId !== fields.traceId) {
    throw new TypeError('kafka-otel: traceId must be 32 and parentId 16 lower-case hex digits, and not all zeros')
  }
  return text
}

export function flagsOf({ sampled, random }: { sampled: boolean; random?: boolean }): number {
  return (sampled ? SAMPLED_FLAG : 0) | (random ? RANDOM_FLAG : 0)
}

/** For ids that are known to be valid. Unknown flags are written as zero. */
export function joinTraceparent(traceId: string, parentId: string, flags: number): string {
  return `00-${traceId}-${parentId}${FLAG_SUFFIXES[flags & 3]}`
}

/** Only space and tab are padding; `String.trim` takes more. */
export function trimBlanks(text: string): string {
  let start = 0
  let end = text.length
  while (start < end && isBlank(text.charCodeAt(start))) start++
  while (end > start && isBlank(text.charCodeAt(end - 1))) end--
  return text.slice(start, end)
}

function isBlank(code: number): boolean {
  return code === 0x20 || code === 0x09
}
