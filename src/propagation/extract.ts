import { isSpanContextValid } from '@opentelemetry/api'
import type { Context } from '@opentelemetry/api'
import { ROOT_CONTEXT, trace } from '../support/otel-api'
import type { ResolvedOptions } from '../model/options'
import type { ExtractedContext, Reason } from '../model/verdict'
import { fieldsWith } from '../w3c/traceparent'
import { readForeign } from './foreign-headers'
import type { MaybeHeaders } from './headers'
import { extractWithPropagator, isPropagationOff } from './propagator'
import { RecordContext } from '../context/record-context'
import { accepted, readPair, W3C_PAIR, withoutParent } from './w3c-headers'

/** Tries the traceparent, then the propagator, then foreign header names. */
export function readContext(headers: MaybeHeaders, options: ResolvedOptions): ExtractedContext {
  if (isPropagationOff(options))
    return { ...withoutParent({ status: 'absent', reasons: [] }), propagated: ROOT_CONTEXT }
  const w3c = readPair(headers, W3C_PAIR, options)
  if (w3c?.parent !== undefined) return w3c

  const propagated = extractWithPropagator(headers, options)
  const extracted =
    fromPropagator(propagated, w3c?.trace.reasons ?? []) ??
    w3c ??
    (options.repair ? readForeign(headers, options) : undefined) ??
    withoutParent({ status: 'absent', reasons: [] })
  extracted.propagated = propagated
  return extracted
}

/** The record's own context, baggage included, with nothing of what is active. */
export function recordContextOf(
  extracted: ExtractedContext,
  headers: MaybeHeaders,
  options: ResolvedOptions,
): RecordContext {
  const base = (extracted.propagated ??= extractWithPropagator(headers, options))
  const { parent } = extracted
  return new RecordContext(base, parent && trace.wrapSpanContext(parent), parent, undefined)
}

function fromPropagator(propagated: Context, reasons: Reason[]): ExtractedContext | undefined {
  const found = propagated === ROOT_CONTEXT ? undefined : trace.getSpanContext(propagated)
  if (found === undefined || !isSpanContextValid(found)) return undefined
  const fields = fieldsWith(found.traceId.toLowerCase(), found.spanId.toLowerCase(), found.traceFlags)
  const extracted = accepted(fields, 'propagator', reasons)
  extracted.parent.traceState = found.traceState
  return extracted
}
