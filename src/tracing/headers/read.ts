// From a record's headers to its trace context, and to the verdict on that.
import { isSpanContextValid } from '@opentelemetry/api'
import type { Context, SpanContext, TraceState } from '@opentelemetry/api'
import { RecordContext } from '../context'
import type { ResolvedOptions } from '../options'
import type { ExtractedContext, IncomingTrace, Reason } from './verdict'
import { ROOT_CONTEXT, trace } from '../../support/otel-api'
import { isBytes, isTextOrBytes, toBuffer } from '../../support/values'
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
import { findHeader, joinValues, lastHeader, lastOf, rawText } from './headers'
import type { MaybeHeaders } from './headers'
import { extractWithPropagator, isPropagationOff } from './propagator'
import { repair } from './repair'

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

const TEXT_PAIRS: HeaderPair[] = [
  { source: 'diagnostic-id', traceparent: 'Diagnostic-Id', tracestate: 'tracestate' },
  { source: 'cloudevents', traceparent: 'ce_traceparent', tracestate: 'ce_tracestate' },
  { source: 'masstransit', traceparent: 'MT-Activity-Id', tracestate: 'tracestate' },
]

const ELASTIC_NAME = 'elasticapmtraceparent'
const SENTRY_NAME = 'sentry-trace'

/** Every header that a record's trace id can come from, without a propagator. */
export const CONTEXT_HEADER_NAMES = [
  'traceparent',
  ...TEXT_PAIRS.map(({ traceparent }) => traceparent),
  ELASTIC_NAME,
  SENTRY_NAME,
]

/** The first valid context under another system's header name. */
function readForeign(headers: MaybeHeaders, options: ResolvedOptions): ExtractedContext | undefined {
  for (const pair of TEXT_PAIRS) {
    const extracted = readPair(headers, pair, options)
    if (extracted?.parent !== undefined) return extracted
  }
  return readElastic(lastHeader(headers, ELASTIC_NAME)) ?? readSentry(lastHeader(headers, SENTRY_NAME))
}

/** The two ids, and whether it is sampled. A sender that has not decided must not end sampling for every later service. */
function readSentry(value: unknown): ExtractedContext | undefined {
  const [, ids, sampled = '1'] =
    (isTextOrBytes(value) && /^\s*(\w{32}-\w{16})(?:-([01]))?\s*$/.exec(rawText(value, 64))) || []
  const parsed = ids === undefined ? undefined : parseTraceparent(`00-${ids}-0${sampled}`)
  return parsed?.ok ? accepted(parsed, 'sentry', []) : undefined
}

/** 29 bytes: the version, then trace id, parent id and flags, each behind its field number. */
function readElastic(value: unknown): ExtractedContext | undefined {
  if (!isBytes(value) || value.length !== 29) return undefined
  if (value[0] !== 0 || value[1] !== 0 || value[18] !== 1 || value[27] !== 2) return undefined
  const hex = toBuffer(value).toString('hex')
  const parsed = parseTraceparent(`00-${hex.slice(4, 36)}-${hex.slice(38, 54)}-${hex.slice(56)}`)
  return parsed.ok ? accepted(parsed, 'elastic', []) : undefined
}

export interface HeaderPair {
  source: NonNullable<IncomingTrace['source']>
  traceparent: string
  tracestate: string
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
