import { isSpanContextValid, propagation } from '@opentelemetry/api'
import type { SpanContext } from '@opentelemetry/api'
import type { OutgoingHeaders } from '../record'
import { reportFailure } from '../report'
import type { Settings } from '../settings'
import { joinTraceparent, RANDOM_FLAG } from '../w3c/traceparent'
import { copyHeaders } from './copy'
import { scopeOf } from './extract'
import type { MaybeHeaders } from './headers'
import { injectWithPropagator, traceHeaderNames } from './propagator'
import { isSuppressed } from './scope'
import type { Scope } from './scope'
import { readPair, W3C_PAIR } from './w3c-headers'

export function validContextOf(scope: Scope): SpanContext | undefined {
  const spanContext = scope.span?.spanContext()
  return spanContext !== undefined && isSpanContextValid(spanContext) ? spanContext : undefined
}

/** The context that an outgoing record already carries, unless `active` is to replace it. */
export function carriedScope(headers: MaybeHeaders, active: Scope, settings: Settings): Scope | undefined {
  if (settings.existingContext === 'replace') return undefined
  const incoming = readPair(headers, W3C_PAIR, settings)
  if (incoming?.parent === undefined) return undefined
  if (settings.existingContext === 'auto') {
    const { traceId, spanId } = incoming.parent
    if (active.origin?.spanId === spanId && active.origin.traceId === traceId) return undefined
    if (active.span?.spanContext().traceId === traceId) return undefined
  }
  return scopeOf(incoming, headers, settings)
}

/** Adds the headers of `scope`, whose span has the valid `spanContext`, to an object that has no trace headers. */
export function writeTraceHeaders(
  headers: OutgoingHeaders,
  scope: Scope,
  spanContext: SpanContext,
  settings: Settings,
): OutgoingHeaders {
  const { traceId, spanId, traceFlags, traceState } = spanContext
  const random = scope.origin?.traceId === traceId ? scope.origin.traceFlags & RANDOM_FLAG : 0
  // The API calls upper-case ids valid; W3C does not.
  headers.traceparent = joinTraceparent(traceId.toLowerCase(), spanId.toLowerCase(), traceFlags | random)
  const state = traceState?.serialize()
  if (state) headers.tracestate = state
  injectWithPropagator(scope, headers, settings)
  return headers
}

/** A copy of `headers` that carries `scope`. With nothing to carry, the trace headers are left alone. */
export function withTraceHeaders(headers: MaybeHeaders, scope: Scope, settings: Settings): OutgoingHeaders {
  try {
    const spanContext = validContextOf(scope)
    if (!isSuppressed(scope) && (spanContext !== undefined || propagation.getBaggage(scope) !== undefined)) {
      const copy = copyHeaders(headers, traceHeaderNames(settings))
      if (spanContext !== undefined) return writeTraceHeaders(copy, scope, spanContext, settings)
      injectWithPropagator(scope, copy, settings)
      return copy
    }
  } catch (error) {
    reportFailure('writing trace headers', error)
  }
  return copyHeaders(headers)
}
