import { isSpanContextValid } from '@opentelemetry/api'
import type { SpanContext } from '@opentelemetry/api'
import { isSuppressed } from '../context'
import type { RecordContext } from '../context'
import type { ResolvedOptions } from '../options'
import type { OutgoingHeaders } from '../../payloads/record'
import { propagation } from '../../support/otel-api'
import { reportFailure } from '../../support/report'
import { isTextOrBytes, toBuffer } from '../../support/values'
import { isId, joinTraceparent, RANDOM_FLAG } from './traceparent'
import { BAGGAGE, entriesIn, writeBaggage } from './baggage-entry'
import { dropOtherTraces, holdsContext } from './vendors'
import type { HeaderPlan } from './plan'
import { copyHeaders, findHeader } from './headers'
import type { MaybeHeaders } from './headers'
import { injectWithPropagator, traceHeaderNames } from './propagator'

/** The trace headers for one context, fit to be added to any number of records. */
export interface TraceHeaders {
  /** Undefined where there is baggage and no span. */
  readonly traceparent: string | undefined
  readonly tracestate: string | undefined
  readonly others: Record<string, string> | undefined
  /** Our own baggage entries, as they arrived. */
  readonly entries: string | undefined
}

/** Makes outgoing headers, for the length of one send. */
export class HeaderWriter {
  private readonly names: readonly string[]

  constructor(private readonly options: ResolvedOptions) {
    this.names = traceHeaderNames(options)
  }

  /** Undefined when the context has no valid span. */
  traceHeadersOf(context: RecordContext): TraceHeaders | undefined {
    const { span, arrived } = context
    const own = span?.spanContext()
    // The context that arrived was validated as it was read.
    const writable = own === arrived ? own : own && inLowerCase(own, arrived)
    if (writable === undefined) return undefined
    const { traceId, spanId, traceFlags, traceState } = writable
    const random = arrived?.traceId === traceId ? arrived.traceFlags & RANDOM_FLAG : 0
    return {
      traceparent: joinTraceparent(traceId, spanId, traceFlags | random),
      tracestate: traceState?.serialize() || undefined,
      others: injectWithPropagator(context, this.options),
      entries: entriesIn(context),
    }
  }

  /** A copy of `headers`, changed as planned. With no trace headers to write, the old ones are left alone. */
  write(headers: MaybeHeaders, plan: HeaderPlan, trace: TraceHeaders | undefined): OutgoingHeaders {
    if (plan.action === 'strip') return this.stripped(headers)
    if (plan.action === 'leave' || trace === undefined) return copyHeaders(headers)
    const copy = copyHeaders(headers, this.names)
    if (trace.traceparent !== undefined) {
      if (headers !== undefined) dropOtherTraces(copy, trace.traceparent.slice(3, 35))
      copy.traceparent = trace.traceparent
    }
    if (trace.tracestate !== undefined) copy.tracestate = trace.tracestate
    if (trace.others !== undefined) Object.assign(copy, trace.others)
    if ((plan.hasOwnBaggage || trace.entries !== undefined) && this.names.includes(BAGGAGE)) {
      const lists = [plan.hasOwnBaggage ? findHeader(headers, BAGGAGE) : [], trace.others?.[BAGGAGE], trace.entries]
      writeBaggage(
        copy,
        lists.flat().flatMap((list) => (isTextOrBytes(list) ? String(toBuffer(list)).split(',') : [])),
      )
    }
    return copy
  }

  /** The same for a record that has no span: it carries the context that it keeps, or else `active`. */
  passOn(headers: MaybeHeaders, plan: HeaderPlan, active: RecordContext): OutgoingHeaders {
    let trace: TraceHeaders | undefined
    try {
      const context = plan.kept ?? active
      if (plan.action !== 'strip' && !isSuppressed(context))
        trace = this.traceHeadersOf(context) ?? this.baggageOf(context)
    } catch (error) {
      reportFailure('writing trace headers', error)
    }
    return this.write(headers, plan, trace)
  }

  private baggageOf(context: RecordContext): TraceHeaders | undefined {
    const entries = entriesIn(context)
    if (propagation.getBaggage(context) === undefined && entries === undefined) return undefined
    return {
      traceparent: undefined,
      tracestate: undefined,
      others: injectWithPropagator(context, this.options),
      entries,
    }
  }

  private stripped(headers: MaybeHeaders): OutgoingHeaders {
    const foreign = Object.keys(headers ?? {}).filter(holdsContext)
    return copyHeaders(headers, [...this.names, ...foreign.map((name) => name.toLowerCase())])
  }
}

let lastTraceId = '1'.repeat(32)

/** Undefined for an invalid context. The API calls upper-case ids valid; W3C does not. */
function inLowerCase(context: SpanContext, arrived: SpanContext | undefined): SpanContext | undefined {
  const { traceId, spanId } = context
  const isChecked = arrived === undefined ? traceId === lastTraceId : traceId === arrived.traceId
  if ((isChecked || isId(traceId, 32)) && isId(spanId, 16)) {
    lastTraceId = traceId
    return context
  }
  if (!isSpanContextValid(context)) return undefined
  return { ...context, traceId: traceId.toLowerCase(), spanId: spanId.toLowerCase() }
}
