import type { SpanContext } from '@opentelemetry/api'
import { toBuffer } from '../../support/values'
import { isSuppressed } from '../context'
import type { RecordContext } from '../context'
import type { TracedClient } from '../traced-client'
import { BAGGAGE } from './baggage-entry'
import { lastHeader } from './headers'
import type { MaybeHeaders } from './headers'
import { readPair, recordContextOf, W3C_PAIR } from './read'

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

export const LEAVE: HeaderPlan = { action: 'leave', continued: undefined, kept: undefined, hasOwnBaggage: false }
export const STRIP: HeaderPlan = { ...LEAVE, action: 'strip' }
const REPLACE: HeaderPlan = { ...LEAVE, action: 'replace' }
const REPLACE_BUT_BAGGAGE: HeaderPlan = { ...REPLACE, hasOwnBaggage: true }

/** The one place where `existingContext` is decided. Only a record that `hasOwnSpan` can continue a context. */
export function planHeaders(
  client: TracedClient,
  headers: MaybeHeaders,
  active: RecordContext,
  hasOwnSpan: boolean,
  mode = client.options.existingContext,
): HeaderPlan {
  if (isSuppressed(active) || client.propagator === undefined) return LEAVE
  if (headers === undefined || headers === null) return REPLACE

  const baggage = lastHeader(headers, BAGGAGE) || undefined
  if (mode === 'replace' && baggage === undefined) return REPLACE

  const extracted = readPair(headers, W3C_PAIR, client.options)
  const carried = extracted?.parent
  const isForwarded = carried !== undefined && arrivedWith(active, carried)
  const isActive = isForwarded || (carried !== undefined && carried.traceId === active.span?.spanContext().traceId)
  if (extracted === undefined || carried === undefined || mode === 'replace' || (mode === 'auto' && isActive)) {
    if (baggage === undefined || (extracted !== undefined && !isForwarded)) return REPLACE
    // Baggage that arrived is in the active context already, where the handler may have changed it.
    const arrived = lastHeader(active.handling?.record?.headers, BAGGAGE)
    return baggage === arrived || (arrived && toBuffer(baggage).equals(toBuffer(arrived)))
      ? REPLACE
      : REPLACE_BUT_BAGGAGE
  }

  const context = recordContextOf(extracted, headers, client)
  return mode !== 'keep' && hasOwnSpan
    ? { action: 'continue', continued: context, kept: undefined, hasOwnBaggage: false }
    : { action: 'keep', continued: undefined, kept: context, hasOwnBaggage: false }
}

/** True for the context of the record being handled, and for one that the batch around it only links to. */
function arrivedWith({ arrived, handling }: RecordContext, { traceId, spanId }: SpanContext): boolean {
  if (arrived?.spanId === spanId && arrived.traceId === traceId) return true
  return [handling, handling?.outer].some((batch) => batch?.linkedOnly?.get(spanId) === traceId)
}
