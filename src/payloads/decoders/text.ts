import type { TextDecoder as Decoding } from 'node:util'
import { TextDecoder } from '../../support/globals'
import { aName, check } from '../../support/validate'
import { FormatError } from './decoder'

/** Text in any encoding that `TextDecoder` knows. Invalid bytes are an error; a byte-order mark is dropped. */
export function text(encoding = 'utf-8'): (bytes: Uint8Array) => string {
  check('encoding', encoding, aName)
  const decoder = strictDecoder(encoding)
  // Node 20 reads windows-1252 as Latin-1, unless it is told that more may follow. One byte is one character there.
  const options = { stream: decoder.encoding === 'windows-1252' }
  return (bytes) => {
    try {
      return decoder.decode(bytes, options)
    } catch (cause) {
      throw new FormatError(`the bytes are not valid ${decoder.encoding.toUpperCase()}`, { cause })
    }
  }
}

function strictDecoder(encoding: string): Decoding {
  try {
    // Buffer's spelling is what Node users know.
    return new TextDecoder(encoding === 'utf16le' ? 'utf-16le' : encoding, { fatal: true })
  } catch (cause) {
    const got = JSON.stringify(encoding)
    throw new TypeError(`kafka-otel: encoding must name a text encoding, such as 'utf-8', got ${got}`, { cause })
  }
}
