// The one writer of outgoing headers: for sends, for `injectContext` and for dead letters.
import { isSpanContextValid } from '@opentelemetry/api'
import type { SpanContext, TraceState } from '@opentelemetry/api'
import type { OutgoingHeaders } from '../../payloads/record'
import { propagation } from '../../support/otel-api'
import { reportFailure } from '../../support/report'
import { isSuppressed } from '../context'
import type { RecordContext } from '../context'
import type { TracedClient } from '../traced-client'
import { BAGGAGE, entriesIn, joinBaggage, mergeBaggage, writeBaggage } from './baggage-entry'
import { copyHeaders, findHeader } from './headers'
import type { MaybeHeaders } from './headers'
import { addHop } from './lineage'
import { addPipelineOrigin } from './pipeline-origin'
import type { HeaderPlan } from './plan'
import { isId, joinTraceparent, RANDOM_FLAG } from './traceparent'
import { dropOtherTraces, holdsContext } from './vendors'

/** The trace headers for one context, fit to be added to any number of records. */
export interface TraceHeaders {
  /** Undefined where there is baggage and no span. */
  readonly traceparent: string | undefined
  readonly tracestate: string | undefined
  /** What `tracestate` was written from. */
  readonly traceState?: TraceState | undefined
  readonly others: Record<string, string> | undefined
  /** Our own baggage entries, as they arrived. */
  readonly entries: string | undefined
}

/** The refusal of the handler that sends counts as much as the producer's. */
export function mayInject(client: TracedClient, { handling }: RecordContext, topic: string): boolean {
  if (client.hooks.shouldInject?.(topic) === false) return false
  const handler = handling?.client
  return handler?.options.shouldInject === client.options.shouldInject || (handler?.hooks.shouldInject?.(topic) ?? true)
}

/** Undefined when the context has no valid span. `sibling` is for another span of the same send, under the same baggage. */
export function traceHeadersOf(
  client: TracedClient,
  context: RecordContext,
  sibling?: TraceHeaders,
): TraceHeaders | undefined {
  const { span, arrived } = context
  const own = span?.spanContext()
  // The context that arrived was validated as it was read.
  const writable = own === arrived ? own : own && inLowerCase(own, arrived)
  if (writable === undefined) return undefined
  const { traceId, spanId, traceFlags, traceState } = writable
  const random = arrived?.traceId === traceId ? arrived.traceFlags & RANDOM_FLAG : 0
  return {
    traceparent: joinTraceparent(traceId, spanId, traceFlags | random),
    traceState,
    tracestate:
      sibling && sibling.traceState === traceState ? sibling.tracestate : traceState?.serialize() || undefined,
    // A propagator that had nothing to write for one span has nothing for its siblings.
    others: sibling && sibling.others === undefined ? undefined : client.propagator?.inject(context),
    entries: entriesIn(context),
  }
}

/** A copy of `own` with no header added, and without those that `shouldInject` holds back. */
export function untracedHeaders({ propagator }: TracedClient, own: MaybeHeaders, plan: HeaderPlan): OutgoingHeaders {
  if (plan.action !== 'strip') return copyHeaders(own)
  const foreign = Object.keys(own ?? {}).filter(holdsContext)
  return copyHeaders(own, [...(propagator?.names ?? []), ...foreign.map((name) => name.toLowerCase())])
}

/**
 * A copy of `own`, changed as planned. With no `trace` to write, the old trace headers are left alone.
 * With no `topic`, the headers wait for a send that will follow, as those of an outbox row do.
 */
export function writeHeaders(
  client: TracedClient,
  own: MaybeHeaders,
  plan: HeaderPlan,
  trace: TraceHeaders | undefined,
  active: RecordContext,
  topic: string | undefined,
): OutgoingHeaders {
  if (plan.action === 'strip' || plan.action === 'leave') return untracedHeaders(client, own, plan)
  const names = trace && client.propagator?.names
  const copy = copyHeaders(own, names)
  if (trace?.traceparent !== undefined) {
    if (own !== undefined) dropOtherTraces(copy, trace.traceparent)
    copy.traceparent = trace.traceparent
  }
  if (trace?.tracestate !== undefined) copy.tracestate = trace.tracestate
  if (trace?.others !== undefined) Object.assign(copy, trace.others)
  if ((plan.hasOwnBaggage || trace?.entries !== undefined) && names?.includes(BAGGAGE)) {
    const [active, entries] = [trace?.others?.[BAGGAGE], trace?.entries]
    writeBaggage(
      copy,
      plan.hasOwnBaggage ? mergeBaggage([findHeader(own, BAGGAGE), active, entries]) : joinBaggage(active, entries),
    )
  }
  if (client.options.pipeline) addPipelineOrigin(copy, active.handling?.pipelineOrigin, topic)
  if (client.options.lineage) addHop(copy, own, plan, active, client, topic)
  return copy
}

/** The same for a record that has no span: it carries the context that it keeps, or else `active`. */
export function passOn(
  client: TracedClient,
  own: MaybeHeaders,
  plan: HeaderPlan,
  active: RecordContext,
  topic: string | undefined,
): OutgoingHeaders {
  let trace: TraceHeaders | undefined
  try {
    const context = plan.kept ?? active
    if (plan.action !== 'strip' && !isSuppressed(context))
      trace = traceHeadersOf(client, context) ?? baggageOf(client, context)
  } catch (error) {
    reportFailure('writing trace headers', error)
  }
  return writeHeaders(client, own, plan, trace, active, topic)
}

function baggageOf({ propagator }: TracedClient, context: RecordContext): TraceHeaders | undefined {
  const entries = entriesIn(context)
  if (propagation.getBaggage(context) === undefined && entries === undefined) return undefined
  return { traceparent: undefined, tracestate: undefined, others: propagator?.inject(context), entries }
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
