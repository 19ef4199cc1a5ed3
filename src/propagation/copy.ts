import type { OutgoingHeaders } from '../model/record'
import { isTextOrBytes, setOwn } from '../support/values'
import type { MaybeHeaders } from './headers'
import { isNamed } from './propagator'

const NO_NAMES: readonly string[] = []

/**
 * A copy without the headers in `omit`, and without what kafkajs can read but not write.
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
  // kafkajs reads a header named like a member of Object.prototype as an array that starts with that member.
  const start = name in Object.prototype && !isTextOrBytes(values[0]) ? 1 : 0
  const writable = values.filter((value, index) => index >= start && value !== null)
  return writable.length === 0 && values.length > 0 ? null : writable
}
