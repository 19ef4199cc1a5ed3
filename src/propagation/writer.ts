import { isSpanContextValid } from '@opentelemetry/api'
import type { SpanContext } from '@opentelemetry/api'
import { propagation } from '../support/otel-api'
import type { OutgoingHeaders } from '../model/record'
import { reportFailure } from '../support/report'
import type { Settings } from '../model/settings'
import { isNonZeroHex, orOfHexText } from '../w3c/hex'
import { joinTraceparent, RANDOM_FLAG } from '../w3c/traceparent'
import { copyHeaders } from './copy'
import type { MaybeHeaders } from './headers'
import { injectWithPropagator, STOCK_NAMES, traceHeaderNames } from './propagator'
import { isSuppressed } from '../context/record-context'
import type { Scope } from '../context/record-context'

/** The trace headers for one context, fit to be added to any number of records. */
export interface Stamp {
  readonly traceparent: string
  readonly tracestate: string | undefined
  readonly others: OutgoingHeaders | undefined
}

/** Makes outgoing headers, for the length of one send. */
export class HeaderWriter {
  private readonly names: readonly string[]

  constructor(private readonly settings: Settings) {
    this.names = traceHeaderNames(settings)
  }

  /** Undefined when the span of `scope` has no valid context. */
  stampOf(scope: Scope): Stamp | undefined {
    const context = scope.span?.spanContext()
    // The origin was validated as it was read.
    const writable = context === scope.origin ? context : context && inLowerCase(context, scope.origin)
    if (writable === undefined) return undefined
    const { traceId, spanId, traceFlags, traceState } = writable
    const random = scope.origin?.traceId === traceId ? scope.origin.traceFlags & RANDOM_FLAG : 0
    return {
      traceparent: joinTraceparent(traceId, spanId, traceFlags | random),
      tracestate: traceState?.serialize() || undefined,
      others: this.propagated(scope),
    }
  }

  /** A copy with no trace headers but those of `stamp`. */
  stamped(headers: MaybeHeaders, stamp: Stamp | undefined): OutgoingHeaders {
    const copy = copyHeaders(headers, this.names)
    if (stamp === undefined) return copy
    copy.traceparent = stamp.traceparent
    if (stamp.tracestate !== undefined) copy.tracestate = stamp.tracestate
    return stamp.others === undefined ? copy : Object.assign(copy, stamp.others)
  }

  /** A copy that carries `scope`. With nothing to carry, the trace headers are left alone. */
  carrying(headers: MaybeHeaders, scope: Scope): OutgoingHeaders {
    try {
      if (isSuppressed(scope)) return copyHeaders(headers)
      const stamp = this.stampOf(scope)
      if (stamp !== undefined) return this.stamped(headers, stamp)
      if (hasBaggage(scope)) return Object.assign(this.stamped(headers, undefined), this.propagated(scope))
    } catch (error) {
      reportFailure('writing trace headers', error)
    }
    return copyHeaders(headers)
  }

  /** Without baggage, the stock propagators would only build the two headers that are ours to write. */
  private propagated(scope: Scope): OutgoingHeaders | undefined {
    return this.names === STOCK_NAMES && !hasBaggage(scope) ? undefined : injectWithPropagator(scope, this.settings)
  }
}

function hasBaggage(scope: Scope): boolean {
  return propagation.getBaggage(scope) !== undefined
}

let lastTraceId = '1'.repeat(32)

/** Undefined for an invalid context. The API calls upper-case ids valid; W3C does not. */
function inLowerCase(context: SpanContext, origin: SpanContext | undefined): SpanContext | undefined {
  const { traceId, spanId } = context
  const isChecked = origin === undefined ? traceId === lastTraceId : traceId === origin.traceId
  if ((isChecked || isId(traceId, 32)) && isId(spanId, 16)) {
    lastTraceId = traceId
    return context
  }
  if (!isSpanContextValid(context)) return undefined
  return { ...context, traceId: traceId.toLowerCase(), spanId: spanId.toLowerCase() }
}

function isId(id: string, length: number): boolean {
  return id.length === length && isNonZeroHex(orOfHexText(id, 0, length))
}
