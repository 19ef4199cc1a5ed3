import { isTextOrBytes, toBuffer } from '../values'

const MAX_CHARACTERS = 256
const UNPRINTABLE = /[\p{Cc}\p{Cs}\uFFFD]/u

/** A key or a header as an attribute: printable UTF-8, cut at 256 characters. Undefined for anything else. */
export function printable(value: unknown): string | undefined {
  if (!isTextOrBytes(value)) return undefined
  let text = typeof value === 'string' ? value : toBuffer(value).toString('utf8', 0, 4 * MAX_CHARACTERS)
  if (text.length > MAX_CHARACTERS) {
    text = Array.from(text.slice(0, 2 * MAX_CHARACTERS))
      .slice(0, MAX_CHARACTERS)
      .join('')
  }
  return isPlainAscii(text) || !UNPRINTABLE.test(text) ? text : undefined
}

function isPlainAscii(text: string): boolean {
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at)
    if (code < 0x20 || code > 0x7e) return false
  }
  return true
}
