import { isSpanContextValid } from '@opentelemetry/api'
import type { Context } from '@opentelemetry/api'
import { ROOT_CONTEXT, trace } from '../support/otel-api'
import type { Settings } from '../model/settings'
import type { Reason } from '../model/verdict'
import { fieldsWith } from '../w3c/traceparent'
import { readForeign } from './foreign-headers'
import type { MaybeHeaders } from './headers'
import { extractWithPropagator } from './propagator'
import { Scope } from '../context/record-context'
import { accepted, readPair, W3C_PAIR, withoutParent } from './w3c-headers'
import type { Incoming } from './w3c-headers'

/** Tries the traceparent, then the propagator, then foreign header names. */
export function readIncoming(headers: MaybeHeaders, settings: Settings): Incoming {
  const w3c = readPair(headers, W3C_PAIR, settings)
  if (w3c?.parent !== undefined) return w3c

  const propagated = extractWithPropagator(headers, settings)
  const incoming =
    fromPropagator(propagated, w3c?.trace.reasons ?? []) ??
    w3c ??
    (settings.repair ? readForeign(headers, settings) : undefined) ??
    withoutParent({ status: 'absent', reasons: [] })
  incoming.propagated = propagated
  return incoming
}

/** The record's own context, baggage included, with nothing of what is active. */
export function scopeOf(incoming: Incoming, headers: MaybeHeaders, settings: Settings): Scope {
  const base = (incoming.propagated ??= extractWithPropagator(headers, settings))
  const { parent } = incoming
  return new Scope(base, parent && trace.wrapSpanContext(parent), parent, undefined)
}

function fromPropagator(propagated: Context, reasons: Reason[]): Incoming | undefined {
  const found = propagated === ROOT_CONTEXT ? undefined : trace.getSpanContext(propagated)
  if (found === undefined || !isSpanContextValid(found)) return undefined
  const fields = fieldsWith(found.traceId.toLowerCase(), found.spanId.toLowerCase(), found.traceFlags)
  const incoming = accepted(fields, 'propagator', reasons)
  incoming.parent.traceState = found.traceState
  return incoming
}
