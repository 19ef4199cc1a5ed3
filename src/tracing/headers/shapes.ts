// Headers that keep their order, in a Map or a list, to and from the one shape that is used inside.
import type { IncomingHeaders, OutgoingHeaders } from '../../payloads/record'
import { addHeader, isTextOrBytes, toBuffer } from '../../support/values'

export type HeaderEntry = readonly [name: unknown, value: unknown]

export function isMap(value: unknown): value is ReadonlyMap<unknown, unknown> {
  return Object.prototype.toString.call(value) === '[object Map]'
}

/** Of a Map, a list of pairs, a list of one-key objects, or an object. */
export function entriesOf(headers: object): HeaderEntry[] {
  if (isMap(headers)) return [...headers]
  if (!Array.isArray(headers)) return Object.entries(headers)
  return headers.map((item) => (Array.isArray(item) ? (item as never) : (Object.entries(item ?? {})[0] ?? ['', null])))
}

export function fromEntries(entries: readonly (readonly unknown[])[]): IncomingHeaders {
  const headers: Record<string, unknown> = {}
  for (const entry of entries) {
    const name = nameOf(entry[0])
    if (Array.isArray(entry[1])) for (const value of entry[1]) addHeader(headers, name, value ?? null)
    else addHeader(headers, name, entry[1] ?? null)
  }
  return headers as IncomingHeaders
}

/** Headers of any shape in ours. An object is that already. */
export function plainHeaders<H>(headers: H): Exclude<H, Iterable<unknown>> | IncomingHeaders {
  const isIterable = typeof headers === 'object' && headers !== null && Symbol.iterator in headers
  return isIterable && (Array.isArray(headers) || isMap(headers)) ? fromEntries(entriesOf(headers)) : (headers as never)
}

/**
 * What a writer did to `before`, in terms of the entries that it came from.
 * The caller's entries keep their order and their types, and trace headers are added behind them.
 */
export function changesTo(
  entries: readonly HeaderEntry[],
  before: IncomingHeaders,
  after: IncomingHeaders,
): { isKept: boolean[]; added: [string, string][] } {
  const added: [string, string][] = []
  for (const name of Object.keys(after)) if (isAdded(name, before, after)) added.push([name, after[name] as string])
  // The writer leaves out null values, which some clients cannot send. These can.
  let allNull: Set<string> | undefined
  const isKept = entries.map((entry) => {
    const name = nameOf(entry[0])
    return Object.hasOwn(after, name) ? !isAdded(name, before, after) : (allNull ??= allNullIn(before)).has(name)
  })
  return { isKept, added }
}

function isAdded(name: string, before: IncomingHeaders, after: IncomingHeaders): boolean {
  return typeof after[name] === 'string' && after[name] !== before[name]
}

function allNullIn(headers: IncomingHeaders): Set<string> {
  return new Set(Object.keys(headers).filter((name) => [headers[name]].flat().every((value) => value === null)))
}

/** `after` in the shape of `given`: a Map, or a list of pairs or of one-key objects. */
export function inShapeOf(
  given: object,
  before: IncomingHeaders,
  after: IncomingHeaders,
): unknown[] | Map<unknown, unknown> {
  const entries = entriesOf(given)
  const { isKept, added } = changesTo(entries, before, after)
  if (!Array.isArray(given)) {
    const hasByteNames = entries.length > 0 && typeof entries[0]![0] !== 'string'
    const more = hasByteNames ? added.map(([name, value]) => [toBuffer(name), toBuffer(value)] as const) : added
    return new Map<unknown, unknown>([...entries.filter((_, index) => isKept[index]), ...more])
  }
  const more = Array.isArray(given[0]) ? added : added.map(([name, value]) => ({ [name]: value }))
  return [...given.filter((_, index) => isKept[index]), ...more]
}

function nameOf(key: unknown): string {
  return typeof key === 'string' ? key : isTextOrBytes(key) ? toBuffer(key).toString() : String(key)
}

/** One entry for each value. */
export function pairsOf(headers: OutgoingHeaders): [string, Buffer | string][] {
  return Object.entries(headers).flatMap(([name, values]) =>
    (Array.isArray(values) ? values : [values]).map((value): [string, Buffer | string] => [name, value]),
  )
}
