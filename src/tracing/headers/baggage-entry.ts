// Our own entries in the baggage header. They name topics and groups, so they travel in Kafka headers and outbox rows
// only. A context holds them beside its baggage, where no propagator finds them for an HTTP call.
import { createContextKey } from '@opentelemetry/api'
import type { Context } from '@opentelemetry/api'
import type { OutgoingHeaders } from '../../payloads/record'
import { isTextOrBytes, toBuffer } from '../../support/values'
import { headerText } from './headers'
import type { MaybeHeaders } from './headers'

export const BAGGAGE = 'baggage'

const PREFIX = 'kafka_otel.'
const ENTRIES_KEY = createContextKey('kafka-otel.baggage-entries')
const MAX_READ_LENGTH = 32_768
/** Past these, W3C lets the next service drop members, the user's among them. */
const [MAX_BYTES, MAX_MEMBERS] = [8192, 64]

/** Empty where there is none, or it is too long to search. */
export function baggageIn(headers: MaybeHeaders): string {
  const baggage = headerText(headers, BAGGAGE) ?? ''
  return baggage.length <= MAX_READ_LENGTH ? baggage : ''
}

/** The members of a baggage header that are the user's, and those that are ours. */
export function splitBaggage(text: string, prefix = PREFIX): [rest: string, own: string] {
  if (!text.includes(prefix)) return [text, '']
  const parts: [string, string] = ['', '']
  for (const member of text.includes(',') ? text.split(',') : [text]) {
    const at = Number(member.trimStart().startsWith(prefix))
    parts[at] = joinBaggage(parts[at], member)
  }
  return parts
}

export function joinBaggage(first: string | undefined, second: string | undefined): string {
  return first && second ? `${first},${second}` : first || second || ''
}

/** The caller's members as they were written, then those of the other lists under other keys. */
export function mergeBaggage(lists: unknown[]): string {
  const keys = new Set([''])
  const members = lists.flat().flatMap((list) => (isTextOrBytes(list) ? String(toBuffer(list)).split(',') : []))
  return members.filter((member) => !keys.has(keyOf(member)) && keys.add(keyOf(member))).join()
}

/** Changes `headers`, which must be a copy. */
export function setEntry(headers: OutgoingHeaders, key: string, value: string): void {
  const [others] = splitBaggage(headerText(headers, BAGGAGE) ?? '', key)
  writeBaggage(headers, joinBaggage(others, `${key}=${value}`))
}

/** Our entries give way where the whole would be too long. */
export function writeBaggage(headers: OutgoingHeaders, text: string): void {
  // A member takes three characters and a comma at the least.
  if (text.length >= 4 * MAX_MEMBERS) {
    const kept = text.split(',')
    const isOwn = (member: string): boolean => keyOf(member).startsWith(PREFIX)
    while ((kept.length > MAX_MEMBERS || Buffer.byteLength(text) > MAX_BYTES) && kept.some(isOwn)) {
      kept.splice(kept.findLastIndex(isOwn), 1)
      text = kept.join()
    }
  }
  if (text !== '') headers[BAGGAGE] = text
  else delete headers[BAGGAGE]
}

function keyOf(member: string): string {
  return member.split('=', 1)[0]!.trim()
}

export function withEntries(context: Context, entries: string): Context {
  return context.setValue(ENTRIES_KEY, entries)
}

/** The entries that arrived with the context's record, as members of a baggage header. */
export function entriesIn(context: Context): string | undefined {
  return context.getValue(ENTRIES_KEY) as string | undefined
}
