import { aName } from '../../support/validate'
import { toBuffer } from '../../support/values'
import { FormatError } from './decoder'
import { frameOf } from './frames'
import { text } from './text'

export interface EncodingOption {
  /** For text that is not UTF-8 and has no byte-order mark: any name that `TextDecoder` knows. */
  encoding?: string | undefined
}

export const ENCODING_RULE = { encoding: aName }

/** Sixteen times Kafka's default record size. A parse blocks the event loop, and with it the heartbeat. */
const MAX_BYTES = 16 * 1024 * 1024
const MARKED: Record<number, string> = { 0xfffe: 'utf-16le', 0xfeff: 'utf-16be', 0xefbb: 'utf-8' }

export function checkSize(bytes: Uint8Array): void {
  if (bytes.length > MAX_BYTES) throw new FormatError(`${bytes.length} bytes, and the limit is ${MAX_BYTES}`)
}

/** Reads JSON, CSV, XML or a file in the encoding that its byte-order mark names, or else in `encoding` or UTF-8. */
export function documentReader(encoding?: string, cure = 'set encoding'): (bytes: Uint8Array) => string {
  const unmarked = text(encoding)
  const isWide = /16|ucs|unicode/i.test(encoding ?? '')
  return (bytes) => {
    checkSize(bytes)
    const [first = 0xff, second = 0] = bytes
    // A schema id is far below 2^24, so a lone zero is more likely half of a UTF-16 character.
    const frame = !isWide && first <= 3 && (first > 0 || second === 0) ? frameOf(toBuffer(bytes)) : undefined
    if (frame !== undefined) throw new FormatError(`not text; it starts like ${frame.name}: use a registry's decoder`)
    const marked = MARKED[(first << 8) | second]
    const source = marked === undefined ? unmarked(bytes) : text(marked)(bytes)
    // UTF-16 and UTF-32 can pass for a narrower encoding, with a zero beside each ASCII character.
    if (source.includes('\0') && marked !== 'utf-8' && (marked !== undefined || encoding === undefined))
      throw new FormatError(`the text has a NUL, as UTF-32 has, and UTF-16 with no byte-order mark: ${cure}`)
    return source
  }
}

/** For the command and for files, which have no `encoding` option. */
export const documentText = documentReader(undefined, 'save it as UTF-8')
