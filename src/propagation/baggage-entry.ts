// Our own entries in the baggage header. They are read and written as text, whatever the propagator.
import type { Context } from '@opentelemetry/api'
import type { OutgoingHeaders } from '../model/record'
import { propagation } from '../support/otel-api'
import { headerText } from './headers'
import type { MaybeHeaders } from './headers'
import { BAGGAGE } from './propagator'

const MAX_BAGGAGE_LENGTH = 32_768

export function matchEntry(headers: MaybeHeaders, entry: RegExp): RegExpExecArray | null {
  const baggage = headerText(headers, BAGGAGE)
  return baggage && baggage.length <= MAX_BAGGAGE_LENGTH ? entry.exec(baggage) : null
}

/** Changes `headers`, which must be a copy. */
export function setEntry(headers: OutgoingHeaders, key: string, value: string): void {
  const members = (headerText(headers, BAGGAGE) ?? '').split(',')
  const others = members.filter((member) => !['', key].includes(member.split('=', 1)[0]!.trim()))
  headers[BAGGAGE] = [...others, `${key}=${value}`].join(',')
}

/** So that an HTTP call or an outbox row made in `context` carries the entry on. */
export function withEntry(context: Context, key: string, value: string): Context {
  const baggage = propagation.getBaggage(context) ?? propagation.createBaggage()
  return propagation.setBaggage(context, baggage.setEntry(key, { value }))
}
