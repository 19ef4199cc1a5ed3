import type { IncomingHeaders, OutgoingHeaders } from '../../payloads/record'
import { isBytes, isTextOrBytes, setOwn, toBuffer } from '../../support/values'

export type MaybeHeaders = IncomingHeaders | null | undefined

const MAX_JOINED_VALUES = 64

/** The entry under `name`, or else under its last spelling in another letter case. */
export function findHeader(headers: MaybeHeaders, name: string): unknown {
  if (headers === undefined || headers === null) return undefined
  const exact = headers[name]
  if (exact !== undefined && Object.hasOwn(headers, name)) return exact
  let found: unknown
  for (const key in headers) {
    if (key.length === name.length && key.toLowerCase() === name.toLowerCase() && Object.hasOwn(headers, key)) {
      found = headers[key] === undefined ? found : headers[key]
    }
  }
  return found
}

export function lastOf(entry: unknown): unknown {
  return Array.isArray(entry) ? entry[entry.length - 1] : entry
}

/** The last value under `name`: null for a null value, undefined when there is none. */
export function lastHeader(headers: MaybeHeaders, name: string): string | Uint8Array | null | undefined {
  const value = lastOf(findHeader(headers, name))
  return value === null || isTextOrBytes(value) ? value : undefined
}

export function headerText(headers: MaybeHeaders, name: string): string | null | undefined {
  const value = lastHeader(headers, name)
  return isBytes(value) ? toBuffer(value).toString() : value
}

/**
 * One character per byte, so that binary encodings survive. At most `limit + 1` characters:
 * enough for a parser to refuse the value, at a cost that does not grow with it.
 */
export function rawText(value: string | Uint8Array, limit: number): string {
  if (typeof value !== 'string') return toBuffer(value).toString('latin1', 0, limit + 1)
  return value.length > limit ? value.slice(0, limit + 1) : value
}

/** The values of a repeated header as one list, as HTTP joins them. False when they are too many, or not text. */
export function joinValues(values: readonly unknown[], limit: number): string | false {
  if (values.length > MAX_JOINED_VALUES) return false
  const present = values.filter((value) => value !== null && value !== undefined)
  return present.every(isTextOrBytes) && present.map((value) => rawText(value, limit)).join(',')
}

export function isNamed(name: string, lowerCaseNames: readonly string[]): boolean {
  for (let at = 0; at < lowerCaseNames.length; at++) {
    const candidate = lowerCaseNames[at]!
    if (candidate === name || (candidate.length === name.length && candidate === name.toLowerCase())) return true
  }
  return false
}

const NO_NAMES: readonly string[] = []

/**
 * A copy without the headers in `omit`, and without what a client can read but not write.
 * Any other bad value stays, so that the client refuses it just as it does unwrapped.
 */
export function copyHeaders(headers: MaybeHeaders, omit = NO_NAMES): OutgoingHeaders {
  const copy: Record<string, unknown> = {}
  if (headers === undefined || headers === null) return copy as OutgoingHeaders
  for (const name of Object.keys(headers)) {
    if (isNamed(name, omit)) continue
    const entry = headers[name]
    const value = Array.isArray(entry) ? writableValues(name, entry) : entry
    if (value !== null) setOwn(copy, name, value)
  }
  return copy as OutgoingHeaders
}

function writableValues(name: string, values: unknown[]): unknown[] | null {
  // A header named like a member of Object.prototype can arrive as an array that starts with that member.
  const start = name in Object.prototype && !isTextOrBytes(values[0]) ? 1 : 0
  const writable = values.filter((value, index) => index >= start && value !== null)
  return writable.length === 0 && values.length > 0 ? null : writable
}
