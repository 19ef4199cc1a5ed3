import { toBuffer } from '../support/values'
import { FormatError } from './decoder'
import { frameOf } from './frames'
import { text } from './text'

/** Sixteen times Kafka's default record size. A parse blocks the event loop, and with it the heartbeat. */
const MAX_BYTES = 16 * 1024 * 1024
/** How much of a payload is looked at to tell its encoding. */
const SAMPLE_BYTES = 4096

const utf8 = text()

export function checkSize(bytes: Uint8Array): void {
  if (bytes.length > MAX_BYTES) throw new FormatError(`${bytes.length} bytes, and the limit is ${MAX_BYTES}`)
}

/** The text of a JSON, CSV or XML payload: UTF-16 where a byte-order mark or the place of its zeros says so, else UTF-8. */
export function documentText(bytes: Uint8Array): string {
  checkSize(bytes)
  const [first, second] = bytes
  if (first === 0xff && second === 0xfe) {
    if (bytes[2] === 0 && bytes[3] === 0) throw new FormatError('the text is in UTF-32, which is not read')
    return text('utf-16le')(bytes)
  }
  if (first === 0xfe && second === 0xff) return text('utf-16be')(bytes)
  const order = utf16OrderOf(bytes)
  if (order?.isSure) return text(order.encoding)(bytes)

  const frame = first !== undefined && first <= 3 && !(order && second !== 0) ? frameOf(toBuffer(bytes)) : undefined
  if (frame !== undefined) throw new FormatError(`not text; it starts like ${frame.name}: use a registry's decoder`)
  if (order === undefined) return utf8(bytes)
  throw new FormatError('the text seems to be UTF-16 with no byte-order mark. Add one, or write UTF-8')
}

/**
 * UTF-16 has a zero beside each ASCII character, always on the same side, and delimiters and markup are ASCII.
 * Text that is mostly of other scripts has too few of them to be sure.
 */
function utf16OrderOf(bytes: Uint8Array): { encoding: string; isSure: boolean } | undefined {
  if (bytes.length % 2 !== 0) return undefined
  const length = Math.min(bytes.length, SAMPLE_BYTES)
  if (!(length < bytes.length ? bytes.subarray(0, length) : bytes).includes(0)) return undefined
  const zeros = [0, 0]
  let controls = 0
  let printable = 0
  for (let at = 0; at < length; at++) {
    const byte = bytes[at]!
    if (byte === 0) zeros[at % 2]!++
    if (!isPrintable(byte)) controls++
    if (byte === 0 && isPrintable(bytes[at ^ 1]!)) printable++
  }
  const [even = 0, odd = 0] = zeros
  if (Math.min(even, odd) > Math.max(even, odd) / 3) return undefined
  const encoding = odd > even ? 'utf-16le' : 'utf-16be'
  if (printable >= length / 4 && printable === even + odd) return { encoding, isSure: true }
  // A stray zero in text that is otherwise good UTF-8 is data.
  return controls >= length / 8 || !isUtf8(bytes) ? { encoding, isSure: false } : undefined
}

function isPrintable(byte: number): boolean {
  return byte >= 0x20 || byte === 0x09 || byte === 0x0a || byte === 0x0d
}

function isUtf8(bytes: Uint8Array): boolean {
  try {
    utf8(bytes)
    return true
  } catch {
    return false
  }
}
