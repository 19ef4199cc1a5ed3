// Tests on a record's bytes. Each makes no object for a record that cannot match.
import type { RecordWalker } from '../reader/record-walker'
import { CONTEXT_HEADER_NAMES, readContext } from '../tracing/headers/read'
import type { IncomingTrace } from '../tracing/headers/verdict'
import type { HeaderFilter } from './arguments'
import type { Format } from './read/formats'
import { JsonText, toJson } from './terminal'

export type Filter = (record: RecordWalker) => boolean

const DASH = 0x2d

export function verdictOf(record: RecordWalker): IncomingTrace {
  return readContext(record.headers()).trace
}

function equalsAt(bytes: Buffer, start: number, length: number, wanted: Buffer): boolean {
  if (length !== wanted.length) return false
  for (let at = length - 1; at >= 0; at--) if (bytes[start + at] !== wanted[at]) return false
  return true
}

const lowerCase = (byte: number): number => (byte >= 0x41 && byte <= 0x5a ? byte | 0x20 : byte)
const nameBytes = (name: string): Buffer => Buffer.from(Buffer.from(name).map(lowerCase))

function isHeaderNamed({ bytes, nameStart, nameLength }: RecordWalker, name: Buffer): boolean {
  if (nameLength !== name.length) return false
  for (let at = 0; at < nameLength; at++) if (lowerCase(bytes[nameStart + at]!) !== name[at]) return false
  return true
}

/** Reads a context as a consumer does, but only where a header may hold one of the ids. */
export function inTraces(traceIds: readonly string[]): Filter {
  const names = CONTEXT_HEADER_NAMES.map(nameBytes)
  const ids = traceIds.map((id) => Buffer.from(id))
  function mayHoldId(record: RecordWalker): boolean {
    const { bytes, headerStart: start, headerLength: length } = record
    const isPlain = length === 55 && bytes[start + 2] === DASH && bytes[start + 35] === DASH
    if (!isPlain) return length > 0
    for (const id of ids) if (equalsAt(bytes, start + 3, 32, id)) return true
    return false
  }
  return (record) => {
    for (record.rewindHeaders(); record.nextHeader();) {
      for (const name of names)
        if (isHeaderNamed(record, name) && mayHoldId(record)) return traceIds.includes(verdictOf(record).traceId ?? '')
    }
    return false
  }
}

/** Any value of a repeated header counts. */
export function withHeader(filter: HeaderFilter): Filter {
  const name = nameBytes(filter.name)
  const value = filter.value === undefined ? undefined : Buffer.from(filter.value)
  return (record) => {
    for (record.rewindHeaders(); record.nextHeader();) {
      if (
        isHeaderNamed(record, name) &&
        (value === undefined || equalsAt(record.bytes, record.headerStart, record.headerLength, value))
      )
        return true
    }
    return false
  }
}

/** `key` is as the key is printed in its format. */
export function withKey(key: string, formatName: string, format: Format): Filter {
  const wanted = Buffer.from(key)
  if (formatName === 'text') return ({ bytes, keyStart, keyLength }) => equalsAt(bytes, keyStart, keyLength, wanted)
  if (formatName === 'registry')
    throw new Error("--key does not go with --key-format registry. Use hex, and the key's bytes.")
  return (record) => {
    if (record.keyLength < 0) return false
    try {
      // No format but the registry's looks at where the bytes are from.
      const value = format(record.key()!, undefined as never)
      return (typeof value === 'string' ? value : value instanceof JsonText ? value.text : toJson(value)) === key
    } catch {
      return false
    }
  }
}
