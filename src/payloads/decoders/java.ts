import { toBuffer } from '../../support/values'
import { FormatError } from './decoder'

// What Java's serializers write: big-endian, signed, and of one exact length.

const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i

function ofLength<T>(type: string, length: number, read: (bytes: Buffer) => T): (bytes: Uint8Array) => T {
  return (bytes) => {
    if (bytes.length === length) return read(toBuffer(bytes))
    throw new FormatError(`${type} takes ${length} ${length === 1 ? 'byte' : 'bytes'}, got ${bytes.length}`)
  }
}

export function long(): (bytes: Uint8Array) => bigint {
  return ofLength('a long', 8, (bytes) => bytes.readBigInt64BE())
}

export function int(): (bytes: Uint8Array) => number {
  return ofLength('an int', 4, (bytes) => bytes.readInt32BE())
}

export function short(): (bytes: Uint8Array) => number {
  return ofLength('a short', 2, (bytes) => bytes.readInt16BE())
}

export function double(): (bytes: Uint8Array) => number {
  return ofLength('a double', 8, (bytes) => bytes.readDoubleBE())
}

export function float(): (bytes: Uint8Array) => number {
  return ofLength('a float', 4, (bytes) => bytes.readFloatBE())
}

export function boolean(): (bytes: Uint8Array) => boolean {
  return ofLength('a boolean', 1, ([byte]) => {
    if (byte !== 0 && byte !== 1) throw new FormatError('a boolean is the byte 0 or 1')
    return byte === 1
  })
}

/** Java writes a UUID as its text. */
export function uuid(): (bytes: Uint8Array) => string {
  return ofLength('a UUID', 36, (bytes) => {
    const text = bytes.toString('latin1')
    if (!UUID.test(text)) throw new FormatError('the 36 bytes are not the text of a UUID')
    return text
  })
}
