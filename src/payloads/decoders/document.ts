import { loadBuiltin } from '../../support/optional-package'
import { toBuffer } from '../../support/values'
import { FormatError } from './decoder'
import { frameOf } from './frames'
import { text } from './text'

/** Sixteen times Kafka's default record size. A parse blocks the event loop, and with it the heartbeat. */
const MAX_BYTES = 16 * 1024 * 1024
/** How much of a payload is looked at to tell its encoding. */
const SAMPLE_BYTES = 4096

const utf8 = text()
const { isUtf8 = () => true } =
  loadBuiltin<typeof import('node:buffer')>('node:buffer', () => require('node:buffer')) ?? {}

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
  const sample = toBuffer(bytes).subarray(0, SAMPLE_BYTES)
  const order = bytes.length % 2 === 0 && sample.includes(0) ? utf16OrderOf(sample, bytes) : undefined
  if (order?.isSure) return text(order.encoding)(bytes)

  const frame = first !== undefined && first <= 3 && !(order && second !== 0) ? frameOf(toBuffer(bytes)) : undefined
  if (frame !== undefined) throw new FormatError(`not text; it starts like ${frame.name}: use a registry's decoder`)
  if (order === undefined) return utf8(bytes)
  throw new FormatError('the text seems to be UTF-16 with no byte-order mark. Add one, or write UTF-8')
}

/** UTF-16 has a zero beside each ASCII character, always on the same side. Half of the text must be ASCII, to be sure. */
function utf16OrderOf(sample: Buffer, whole: Uint8Array): { encoding: string; isSure: boolean } | undefined {
  const zeros = [...sample.keys()].filter((at) => sample[at] === 0)
  const odd = zeros.filter((at) => at % 2 === 1).length
  if (Math.min(odd, zeros.length - odd) > zeros.length / 4) return undefined
  const isSure = zeros.length >= sample.length / 4 && !zeros.some((at) => isControl(sample[at ^ 1]!))
  // A stray zero in text that is otherwise good UTF-8 is data.
  if (!isSure && isUtf8(whole) && sample.filter(isControl).length < sample.length / 8) return undefined
  return { encoding: odd > zeros.length / 2 ? 'utf-16le' : 'utf-16be', isSure }
}

function isControl(byte: number): boolean {
  return byte < 0x20 && byte !== 0x09 && byte !== 0x0a && byte !== 0x0d
}
