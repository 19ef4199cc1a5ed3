import type { TraceparentReason } from './verdict'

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

const ZERO = 0x30
const DASH = 0x2d

// By table: on random digits a regular expression mispredicts its branches, and takes several times as long.
const NOT_HEX = 0x10
const DIGITS = new Uint8Array(256).fill(NOT_HEX)
for (let value = 0; value < 16; value++) DIGITS[value.toString(16).charCodeAt(0)] = value

/** The quick way for nearly every header: a valid version 00 with no padding. Undefined for anything else. */
export function parsePlainTraceparent(value: string | Uint8Array): Traceparent | undefined {
  if (value.length !== 55) return undefined
  return typeof value === 'string' ? fromText(value) : fromBytes(value)
}

/** True for a trace id or a span id as W3C has them: lower-case hex, and not all zeros. */
export function isId(id: string, length: number): boolean {
  return id.length === length && isNonZeroHex(orOfHexText(id, 0, length))
}

const scratch = new Uint8Array(55)

/** Through bytes, since slices of a string are slow for the SDK to check and for the encoder to read. */
function fromText(text: string): Traceparent | undefined {
  let bits = 0
  for (let at = 0; at < 55; at++) bits |= scratch[at] = text.charCodeAt(at)
  return bits < 0x80 ? fromBytes(scratch) : undefined
}

function fromBytes(b: Uint8Array): Traceparent | undefined {
  if (b[0] !== ZERO || b[1] !== ZERO || b[2] !== DASH || b[35] !== DASH || b[52] !== DASH) return undefined
  if (!isNonZeroHex(orOfHexBytes(b, 3, 35)) || !isNonZeroHex(orOfHexBytes(b, 36, 52))) return undefined
  if (orOfHexBytes(b, 53, 55) > 15) return undefined
  // Spelt out, because Buffer.toString is a call into C++.
  // prettier-ignore
  const traceId = String.fromCharCode(
    b[3]!, b[4]!, b[5]!, b[6]!, b[7]!, b[8]!, b[9]!, b[10]!, b[11]!, b[12]!, b[13]!, b[14]!, b[15]!, b[16]!, b[17]!,
    b[18]!, b[19]!, b[20]!, b[21]!, b[22]!, b[23]!, b[24]!, b[25]!, b[26]!, b[27]!, b[28]!, b[29]!, b[30]!, b[31]!,
    b[32]!, b[33]!, b[34]!,
  )
  // prettier-ignore
  const parentId = String.fromCharCode(
    b[36]!, b[37]!, b[38]!, b[39]!, b[40]!, b[41]!, b[42]!, b[43]!, b[44]!, b[45]!, b[46]!, b[47]!, b[48]!, b[49]!,
    b[50]!, b[51]!,
  )
  return fieldsWith(traceId, parentId, orOfHexBytes(b, 54, 55))
}

/** The bitwise or of the lower-case hex digits in a range: 0 when all are zero, above 15 when one is no such digit. */
function orOfHexBytes(bytes: Uint8Array, start: number, end: number): number {
  let bits = 0
  for (let at = start; at < end; at++) bits |= DIGITS[bytes[at]!]!
  return bits
}

/** The same for text. */
function orOfHexText(text: string, start: number, end: number): number {
  let bits = 0
  for (let at = start; at < end; at++) {
    const code = text.charCodeAt(at)
    bits |= DIGITS[code & 0xff]! | (code & 0xff00)
  }
  return bits
}

function isNonZeroHex(bits: number): boolean {
  return bits > 0 && bits < NOT_HEX
}
