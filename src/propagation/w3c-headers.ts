import type { SpanContext, TraceState } from '@opentelemetry/api'
import type { ResolvedOptions } from '../model/options'
import { isTextOrBytes } from '../support/values'
import type { ExtractedContext, IncomingTrace, Reason } from '../model/verdict'
import { parsePlainTraceparent } from '../w3c/plain-traceparent'
import { flagsOf, MAX_TRACEPARENT_LENGTH, parseTraceparent, trimBlanks } from '../w3c/traceparent'
import type { Traceparent } from '../w3c/traceparent'
import { MAX_TRACESTATE_LENGTH, parseTracestate, parseTracestateCached } from '../w3c/tracestate'
import { findHeader, joinValues, lastOf, rawText } from './headers'
import type { MaybeHeaders } from './headers'
import { repair } from './repair'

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

export function accepted(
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

export function withoutParent(trace: IncomingTrace): ExtractedContext {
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
