// By table: on random digits a regular expression mispredicts its branches, and takes several times as long.

const NOT_HEX = 0x10
const DIGITS = new Uint8Array(256).fill(NOT_HEX)
for (let value = 0; value < 16; value++) DIGITS[value.toString(16).charCodeAt(0)] = value

/** The bitwise or of the lower-case hex digits in a range: 0 when all are zero, above 15 when one is no such digit. */
export function orOfHexBytes(bytes: Uint8Array, start: number, end: number): number {
  let bits = 0
  for (let at = start; at < end; at++) bits |= DIGITS[bytes[at]!]!
  return bits
}

/** The same for text. */
export function orOfHexText(text: string, start: number, end: number): number {
  let bits = 0
  for (let at = start; at < end; at++) {
    const code = text.charCodeAt(at)
    bits |= DIGITS[code & 0xff]! | (code & 0xff00)
  }
  return bits
}

export function isNonZeroHex(bits: number): boolean {
  return bits > 0 && bits < NOT_HEX
}
