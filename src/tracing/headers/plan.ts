import type { SpanContext } from '@opentelemetry/api'
import { isSuppressed } from '../context'
import type { RecordContext } from '../context'
import type { ResolvedOptions } from '../options'
import { BAGGAGE } from './baggage-entry'
import { readPair, recordContextOf, W3C_PAIR } from './read'
import { headerText } from './headers'
import type { MaybeHeaders } from './headers'
import { isPropagationOff } from './propagator'

/** What is to happen to the trace headers of one outgoing record. */
export interface HeaderPlan {
  /**
   * - `strip`: none goes out.
   * - `leave`: they go out as they came.
   * - `replace`: the active context, or a span under it, takes their place.
   * - `continue`: a span under the context that they carry takes their place.
   * - `keep`: the context that they carry goes out again.
   */
  readonly action: 'strip' | 'leave' | 'replace' | 'continue' | 'keep'
  /** The carried context that the record's span is a child of. Stripping the headers does not move the span. */
  readonly continued: RecordContext | undefined
  /** The carried context that the send's span links to. */
  readonly kept: RecordContext | undefined
  /** Whether the record's `baggage` header is the caller's own, rather than part of a replaced context. */
  readonly hasOwnBaggage: boolean
}

/** What the caller knows about the record's way out. */
export interface Sending {
  readonly injects: boolean
  /** Only a record with a span of its own can continue a context. */
  readonly hasOwnSpan: boolean
  /** The application has named the context to write, so `'auto'` has nothing to infer. */
  readonly contextIsGiven?: boolean
}

export const LEAVE: HeaderPlan = { action: 'leave', continued: undefined, kept: undefined, hasOwnBaggage: false }
const REPLACE: HeaderPlan = { ...LEAVE, action: 'replace' }
export const STRIP: HeaderPlan = { ...LEAVE, action: 'strip' }
const REPLACE_BUT_BAGGAGE: HeaderPlan = { ...REPLACE, hasOwnBaggage: true }

/** The one place where `existingContext` is decided. */
export function planHeaders(
  headers: MaybeHeaders,
  active: RecordContext,
  options: ResolvedOptions,
  sending: Sending,
): HeaderPlan {
  if (!sending.injects)
    return { ...planHeaders(headers, active, options, { ...sending, injects: true }), action: 'strip' }
  if (isSuppressed(active) || isPropagationOff(options)) return LEAVE
  if (headers === undefined || headers === null) return REPLACE

  const mode = options.existingContext === 'auto' && sending.contextIsGiven ? 'replace' : options.existingContext
  const baggage = headerText(headers, BAGGAGE) || undefined
  if (mode === 'replace' && baggage === undefined) return REPLACE

  const extracted = readPair(headers, W3C_PAIR, options)
  const carried = extracted?.parent
  const isForwarded = carried !== undefined && arrivedWith(active, carried)
  const isActive = isForwarded || (carried !== undefined && carried.traceId === active.span?.spanContext().traceId)
  if (extracted === undefined || carried === undefined || mode === 'replace' || (mode === 'auto' && isActive)) {
    if (baggage === undefined || (extracted !== undefined && !isForwarded)) return REPLACE
    // Baggage that arrived is in the active context already, where the handler may have changed it.
    return baggage === headerText(active.delivery?.record?.headers, BAGGAGE) ? REPLACE : REPLACE_BUT_BAGGAGE
  }

  const context = recordContextOf(extracted, headers, options)
  return mode !== 'keep' && sending.hasOwnSpan
    ? { action: 'continue', continued: context, kept: undefined, hasOwnBaggage: false }
    : { action: 'keep', continued: undefined, kept: context, hasOwnBaggage: false }
}

/** True for the context of the record being handled, and for one that the active batch only links to. */
function arrivedWith({ arrived, delivery }: RecordContext, { traceId, spanId }: SpanContext): boolean {
  return (
    (arrived?.spanId === spanId && arrived.traceId === traceId) || delivery?.batch?.linkedOnly?.get(spanId) === traceId
  )
}
