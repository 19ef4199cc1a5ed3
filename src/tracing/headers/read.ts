// From a record's headers to its trace context, and to the verdict on that.
import { isSpanContextValid } from '@opentelemetry/api'
import type { Context, SpanContext, TraceState } from '@opentelemetry/api'
import { propagation, ROOT_CONTEXT, trace } from '../../support/otel-api'
import { isTextOrBytes } from '../../support/values'
import { RecordContext } from '../context'
import { DEFAULT_OPTIONS } from '../options'
import type { ResolvedOptions } from '../options'
import type { TracedClient } from '../traced-client'
import { findHeader, joinValues, lastHeader, lastOf, rawText } from './headers'
import type { MaybeHeaders } from './headers'
import { Propagator } from './propagator'
import { repair } from './repair'
import {
  fieldsWith,
  flagsOf,
  MAX_TRACEPARENT_LENGTH,
  parsePlainTraceparent,
  parseTraceparent,
  trimBlanks,
} from './traceparent'
import type { Traceparent } from './traceparent'
import { MAX_TRACESTATE_LENGTH, parseTracestate, parseTracestateCached } from './tracestate'
import { FOREIGN_PAIRS } from './vendors'
import type { HeaderPair } from './vendors'
import type { ExtractedContext, IncomingTrace, Reason } from './verdict'

type Reading = Pick<TracedClient, 'options' | 'propagator'>

const BY_DEFAULT: Reading = { options: DEFAULT_OPTIONS, propagator: new Propagator(propagation, 'last') }

/** Tries the traceparent, then the propagator, then other vendors' names. */
export function readContext(headers: MaybeHeaders, { options, propagator }: Reading = BY_DEFAULT): ExtractedContext {
  const w3c = propagator && readPair(headers, W3C_PAIR, options)
  if (w3c?.parent !== undefined) return w3c

  const propagated = propagator?.extract(headers) ?? ROOT_CONTEXT
  const extracted =
    fromPropagator(propagated, w3c?.trace.reasons ?? []) ??
    w3c ??
    (options.repair && propagator ? readForeign(headers, options) : undefined) ??
    withoutParent({ status: 'absent', reasons: [] })
  extracted.propagated = propagated
  return extracted
}

/** The record's own context, baggage included, with nothing of what is active. */
export function recordContextOf(
  extracted: ExtractedContext,
  headers: MaybeHeaders,
  { propagator }: Reading,
): RecordContext {
  const base = (extracted.propagated ??= propagator?.extract(headers) ?? ROOT_CONTEXT)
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

/** Every header that a record's trace id can come from, without a propagator. */
export const CONTEXT_HEADER_NAMES = ['traceparent', ...FOREIGN_PAIRS.map(({ traceparent }) => traceparent)]

/** The first valid context under another system's header name. */
function readForeign(headers: MaybeHeaders, options: ResolvedOptions): ExtractedContext | undefined {
  for (const pair of FOREIGN_PAIRS) {
    const own = pair.translate ? { [pair.traceparent]: pair.translate(lastHeader(headers, pair.traceparent)) } : headers
    const extracted = readPair(own, pair, options)
    if (extracted?.parent !== undefined) return extracted
  }
  return undefined
}

export const W3C_PAIR: HeaderPair = { source: 'traceparent', traceparent: 'traceparent', tracestate: 'tracestate' }

/** Reads a traceparent and its tracestate. Undefined when there is no traceparent. */
export function readPair(
  headers: MaybeHeaders,
  pair: HeaderPair,
  options: ResolvedOptions,
): ExtractedContext | undefined {
  const entry = findHeader(headers, pair.traceparent)
  const value = lastOf(entry)
  if (value === undefined || value === null) return undefined

  const reasons: Reason[] = []
  if (Array.isArray(entry) && entry.length > 1) {
    reasons.push('repeated')
    if (options.repeatedHeaders === 'w3c') return refused(pair, reasons)
  }
  if (!isTextOrBytes(value)) return refused(pair, [...reasons, 'bad-format'])

  const plain = parsePlainTraceparent(value)
  const extracted = plain ? accepted(plain, pair.source, reasons) : parseOrRepair(value, pair, reasons, options)
  if (extracted.parent !== undefined) {
    extracted.parent.traceState = readTracestate(findHeader(headers, pair.tracestate), extracted.trace, options)
  }
  return extracted
}

function parseOrRepair(
  value: string | Uint8Array,
  pair: HeaderPair,
  reasons: Reason[],
  options: ResolvedOptions,
): ExtractedContext {
  const text = rawText(value, MAX_TRACEPARENT_LENGTH)
  const parsed = parseTraceparent(text)
  if (parsed.ok) return accepted(parsed, pair.source, reasons, trimBlanks(text))
  const repaired = options.repair && parsed.reason !== 'too-long' ? repair(text, parseTraceparent) : undefined
  if (repaired === undefined) return refused(pair, [...reasons, parsed.reason])
  const extracted = accepted(repaired.parsed, pair.source, reasons, trimBlanks(repaired.text))
  noteRepair(extracted.trace, repaired.encodings)
  return extracted
}

function accepted(
  fields: Traceparent,
  source: HeaderPair['source'],
  reasons: Reason[],
  traceparent?: string,
): ExtractedContext & { parent: SpanContext } {
  const { traceId, parentId, sampled } = fields
  const status = source === 'traceparent' || source === 'propagator' ? 'valid' : 'repaired'
  return {
    trace: { status, source, reasons, traceId, parentId, sampled },
    parent: { traceId, spanId: parentId, traceFlags: flagsOf(fields), isRemote: true, traceState: undefined },
    traceparent,
    propagated: undefined,
  }
}

function withoutParent(trace: IncomingTrace): ExtractedContext {
  return { trace, parent: undefined, traceparent: undefined, propagated: undefined }
}

function refused({ source }: HeaderPair, reasons: Reason[]): ExtractedContext {
  return withoutParent({ status: 'invalid', source, reasons })
}

function noteRepair(trace: IncomingTrace, encodings: Reason[]): void {
  trace.status = 'repaired'
  trace.reasons = [...new Set([...trace.reasons, ...encodings])]
}

function readTracestate(entry: unknown, trace: IncomingTrace, options: ResolvedOptions): TraceState | undefined {
  const joined = options.repeatedHeaders === 'w3c' && Array.isArray(entry)
  const value = joined ? joinValues(entry, MAX_TRACESTATE_LENGTH) : lastOf(entry)
  if (value === undefined || value === null) return undefined
  if (isTextOrBytes(value) && value.length <= MAX_TRACESTATE_LENGTH) {
    const parsed = parseTracestateCached(value)
    if (parsed.ok) return unlessEmpty(parsed.state)
    const repaired = options.repair ? repair(rawText(value, MAX_TRACESTATE_LENGTH), parseTracestate) : undefined
    if (repaired !== undefined) {
      noteRepair(trace, repaired.encodings)
      return unlessEmpty(repaired.parsed.state)
    }
  }
  trace.reasons.push('tracestate-dropped')
  return undefined
}

function unlessEmpty(state: TraceState): TraceState | undefined {
  return state.serialize() === '' ? undefined : state
}
