// Our own entries in the baggage header. They name topics and groups, so they travel in Kafka headers and outbox rows
// only. A context holds them beside its baggage, where no propagator finds them for an HTTP call.
import { createContextKey } from '@opentelemetry/api'
import type { Context } from '@opentelemetry/api'
import type { OutgoingHeaders } from '../../payloads/record'
import { propagation } from '../../support/otel-api'
import { headerText } from './headers'
import type { MaybeHeaders } from './headers'

export const BAGGAGE = 'baggage'

const PREFIX = 'kafka_otel.'
const ENTRIES_KEY = createContextKey('kafka-otel.baggage-entries')
const MAX_READ_LENGTH = 32_768
/** Past these, W3C lets the next service drop members, the user's among them. */
const [MAX_BYTES, MAX_MEMBERS] = [8192, 64]

export function matchEntry(headers: MaybeHeaders, entry: RegExp): RegExpExecArray | null {
  const baggage = headerText(headers, BAGGAGE)
  return baggage && baggage.length <= MAX_READ_LENGTH ? entry.exec(baggage) : null
}

/** Changes `headers`, which must be a copy. */
export function setEntry(headers: OutgoingHeaders, key: string, value: string): void {
  const others = (headerText(headers, BAGGAGE) ?? '').split(',').filter((member) => keyOf(member) !== key)
  writeBaggage(headers, [...others, `${key}=${value}`])
}

/** Of two members with one key the first counts. Our entries give way where the whole would be too long. */
export function writeBaggage(headers: OutgoingHeaders, members: string[]): void {
  const keys = new Set([''])
  const kept = members.filter((member) => !keys.has(keyOf(member)) && keys.add(keyOf(member)))
  while (kept.length > MAX_MEMBERS || Buffer.byteLength(kept.join()) > MAX_BYTES) {
    const own = kept.findLastIndex((member) => keyOf(member).startsWith(PREFIX))
    if (own < 0) break
    kept.splice(own, 1)
  }
  if (kept.length > 0) headers[BAGGAGE] = kept.join()
  else delete headers[BAGGAGE]
}

function keyOf(member: string): string {
  return member.split('=', 1)[0]!.trim()
}

/** Moves our entries out of the baggage that a propagator has read. */
export function withEntriesAside(context: Context): Context {
  const baggage = propagation.getBaggage(context)
  const own = baggage?.getAllEntries().filter(([key]) => key.startsWith(PREFIX)) ?? []
  if (own.length === 0) return context
  const rest = baggage!.removeEntries(...own.map(([key]) => key))
  const text = own.map((entry) => [entry[0], entry[1].value].map(encodeURIComponent).join('=')).join()
  const without =
    rest.getAllEntries().length > 0 ? propagation.setBaggage(context, rest) : propagation.deleteBaggage(context)
  return without.setValue(ENTRIES_KEY, text)
}

/** The entries that arrived with the context's record, as members of a baggage header. */
export function entriesIn(context: Context): string | undefined {
  return context.getValue(ENTRIES_KEY) as string | undefined
}
