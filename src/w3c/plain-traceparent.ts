import { fieldsWith } from './traceparent'
import type { Traceparent } from './traceparent'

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
