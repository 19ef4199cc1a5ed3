// `dlq.headers` keeps the header values that a letter's client cannot write. It is `1:` and then JSON: for each such
// name, the name and all its values. A value is base64, null, or true for one that the letter has as a header.
import type { IncomingHeaders, OutgoingHeaders } from '../../payloads/record'
import { Buffer } from '../../support/globals'
import { addHeader, isTextOrBytes, toBuffer } from '../../support/values'
import { DLQ } from './layouts'
import { lastHeader } from '../headers/headers'

type Header = [name: Buffer, value: Buffer | null]
type Kept = [name: string, values: (string | null | true)[]]

/** Whether a client writes the value unchanged. `isLast` is false for all but the last value of a repeated name. */
export type CanWrite = (value: Buffer, isLast: boolean) => boolean

const base64 = (value: string | Uint8Array): string => toBuffer(value).toString('base64')

export function writableHeaders(headers: IncomingHeaders, canWrite: CanWrite = () => true): OutgoingHeaders {
  const written: OutgoingHeaders = {}
  const kept = Object.entries(headers).flatMap(([name, entry]): Kept[] => {
    const values = [entry].flat().map((value, index, all) => {
      if (value === null) return null
      if (isTextOrBytes(value) && !canWrite(toBuffer(value), index === all.length - 1)) return base64(value)
      addHeader(written, name, value)
      return true
    })
    return values.every((value) => value === true) ? [] : [[name, values]]
  })
  if (kept.length === 0) return written
  // A record in a retry topic is a letter already.
  const earlier = lastHeader(written, DLQ.headers)
  if (earlier) kept.push([DLQ.headers, [base64(earlier)]])
  return { ...written, [DLQ.headers]: `1:${JSON.stringify(kept)}` }
}

/** The headers as they were before `writableHeaders`. A `dlq.headers` that cannot be read stays as it is. */
export function restoredHeaders(headers: Header[]): Header[] {
  const named = (name: string): Header[] => headers.filter(([own]) => String(own) === name)
  const holder = named(DLQ.headers).at(-1)
  if (holder?.[1]?.toString('latin1', 0, 2) !== '1:') return headers
  try {
    const moved = new Set<Header>()
    const restored = (JSON.parse(holder[1].toString('utf8', 2)) as Kept[]).flatMap(([name, values]) => {
      const present = named(name).filter((header) => header !== holder)
      // Headers travel on, and a service that has set this name since then has the last word.
      if (present.length !== values.filter((value) => value === true).length) return []
      for (const header of present) moved.add(header)
      return values.map((value): Header =>
        value === true ? present.shift()! : [toBuffer(name), value === null ? null : Buffer.from(value, 'base64')],
      )
    })
    return restoredHeaders(
      headers.flatMap((header) => (header === holder ? restored : moved.has(header) ? [] : [header])),
    )
  } catch {
    return headers
  }
}
