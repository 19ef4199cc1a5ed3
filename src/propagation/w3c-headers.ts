import type { Context, SpanContext, TraceState } from '@opentelemetry/api'
import type { Settings } from '../model/settings'
import { isTextOrBytes } from '../support/values'
import type { IncomingTrace, Reason } from '../model/verdict'
import { parsePlainTraceparent } from '../w3c/plain-traceparent'
import { flagsOf, MAX_TRACEPARENT_LENGTH, parseTraceparent, trimBlanks } from '../w3c/traceparent'
import type { Traceparent } from '../w3c/traceparent'
import { MAX_TRACESTATE_LENGTH, parseTracestate } from '../w3c/tracestate'
import { findHeader, lastOf, rawText } from './headers'
import type { MaybeHeaders } from './headers'
import { parseLikeTheLast } from './last-tracestate'
import { repair } from './repair'

/** What a record's headers say about its trace. Holds no reference to them. */
export interface Incoming {
  trace: IncomingTrace
  parent: SpanContext | undefined
  /** The header that gave `parent`, trimmed and repaired. Undefined where it needed neither. */
  traceparent: string | undefined
  /** Baggage and whatever else the propagator found, once it has been asked. */
  propagated: Context | undefined
}

export interface HeaderPair {
  source: NonNullable<IncomingTrace['source']>
  traceparent: string
  tracestate: string
}

export const W3C_PAIR: HeaderPair = { source: 'traceparent', traceparent: 'traceparent', tracestate: 'tracestate' }

const MAX_JOINED_TRACESTATES = 64

/** Reads a traceparent and its tracestate. Undefined when there is no traceparent. */
export function readPair(headers: MaybeHeaders, pair: HeaderPair, settings: Settings): Incoming | undefined {
  const entry = findHeader(headers, pair.traceparent)
  const value = lastOf(entry)
  if (value === undefined || value === null) return undefined

  const reasons: Reason[] = []
  if (Array.isArray(entry) && entry.length > 1) {
    reasons.push('repeated')
    if (settings.repeatedHeaders === 'w3c') return refused(pair, reasons)
  }
  if (!isTextOrBytes(value)) return refused(pair, [...reasons, 'bad-format'])

  const plain = parsePlainTraceparent(value)
  const incoming = plain ? accepted(plain, pair.source, reasons) : readUnusual(value, pair, reasons, settings)
  if (incoming.parent !== undefined) {
    incoming.parent.traceState = readTracestate(findHeader(headers, pair.tracestate), incoming.trace, settings)
  }
  return incoming
}

function readUnusual(value: string | Uint8Array, pair: HeaderPair, reasons: Reason[], settings: Settings): Incoming {
  const text = rawText(value, MAX_TRACEPARENT_LENGTH)
  const parsed = parseTraceparent(text)
  if (parsed.ok) return accepted(parsed, pair.source, reasons, trimBlanks(text))
  const repaired = settings.repair && parsed.reason !== 'too-long' ? repair(text, parseTraceparent) : undefined
  if (repaired === undefined) return refused(pair, [...reasons, parsed.reason])
  const incoming = accepted(repaired.parsed, pair.source, reasons, trimBlanks(repaired.text))
  noteRepair(incoming.trace, repaired.encodings)
  return incoming
}

export function accepted(
  fields: Traceparent,
  source: HeaderPair['source'],
  reasons: Reason[],
  traceparent?: string,
): Incoming & { parent: SpanContext } {
  const { traceId, parentId, sampled } = fields
  const status = source === 'traceparent' || source === 'propagator' ? 'valid' : 'repaired'
  return {
    trace: { status, source, reasons, traceId, parentId, sampled },
    parent: { traceId, spanId: parentId, traceFlags: flagsOf(fields), isRemote: true, traceState: undefined },
    traceparent,
    propagated: undefined,
  }
}

export function withoutParent(trace: IncomingTrace): Incoming {
  return { trace, parent: undefined, traceparent: undefined, propagated: undefined }
}

function refused({ source }: HeaderPair, reasons: Reason[]): Incoming {
  return withoutParent({ status: 'invalid', source, reasons })
}

function noteRepair(trace: IncomingTrace, encodings: Reason[]): void {
  trace.status = 'repaired'
  trace.reasons = [...new Set([...trace.reasons, ...encodings])]
}

function readTracestate(entry: unknown, trace: IncomingTrace, settings: Settings): TraceState | undefined {
  const joined = settings.repeatedHeaders === 'w3c' && Array.isArray(entry)
  const value = joined ? joinValues(entry) : lastOf(entry)
  if (value === undefined || value === null) return undefined
  if (isTextOrBytes(value) && value.length <= MAX_TRACESTATE_LENGTH) {
    const parsed = parseLikeTheLast(value)
    if (parsed.ok) return unlessEmpty(parsed.state)
    const repaired = settings.repair ? repair(rawText(value, MAX_TRACESTATE_LENGTH), parseTracestate) : undefined
    if (repaired !== undefined) {
      noteRepair(trace, repaired.encodings)
      return unlessEmpty(repaired.parsed.state)
    }
  }
  trace.reasons.push('tracestate-dropped')
  return undefined
}

/** False when the values cannot be joined. */
function joinValues(values: unknown[]): string | false {
  if (values.length > MAX_JOINED_TRACESTATES) return false
  const present = values.filter((value) => value !== null && value !== undefined)
  return present.every(isTextOrBytes) && present.map((value) => rawText(value, MAX_TRACESTATE_LENGTH)).join(',')
}

function unlessEmpty(state: TraceState): TraceState | undefined {
  return state.serialize() === '' ? undefined : state
}
