import type { IncomingHeaders } from '../model/record'
import { isBytes, isTextOrBytes, toBuffer } from '../support/values'

export type MaybeHeaders = IncomingHeaders | null | undefined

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
