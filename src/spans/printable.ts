import { isTextOrBytes, toBuffer } from '../support/values'

const MAX_CHARACTERS = 256
const UNPRINTABLE = /[\p{Cc}\p{Cs}\uFFFD]/u

/** Up to this length, spelling text out is quicker than Buffer.toString's call into C++. */
const MAX_SPELT_LENGTH = 24
const CODES_BY_LENGTH = Array.from({ length: MAX_SPELT_LENGTH + 1 }, (_, length) => Array.from({ length }, () => 0))

/** A key or a header as an attribute: printable UTF-8, cut at 256 characters. Undefined for anything else. */
export function printable(value: unknown): string | undefined {
  if (!isTextOrBytes(value)) return undefined
  if (typeof value === 'string') return printableText(value)
  return shortAscii(value) ?? printableText(toBuffer(value).toString('utf8', 0, 4 * MAX_CHARACTERS))
}

function shortAscii(bytes: Uint8Array): string | undefined {
  const codes = CODES_BY_LENGTH[bytes.length]
  if (codes === undefined) return undefined
  for (let at = 0; at < codes.length; at++) {
    const code = bytes[at]!
    if (!isPlainCode(code)) return undefined
    codes[at] = code
  }
  return Reflect.apply(String.fromCharCode, undefined, codes)
}

function printableText(text: string): string | undefined {
  if (text.length > MAX_CHARACTERS) {
    text = Array.from(text.slice(0, 2 * MAX_CHARACTERS))
      .slice(0, MAX_CHARACTERS)
      .join('')
  }
  return isPlainAscii(text) || !UNPRINTABLE.test(text) ? text : undefined
}

function isPlainAscii(text: string): boolean {
  for (let at = 0; at < text.length; at++) if (!isPlainCode(text.charCodeAt(at))) return false
  return true
}

function isPlainCode(code: number): boolean {
  return code >= 0x20 && code <= 0x7e
}
