// The headers in which other systems carry trace ids or baggage.
import type { OutgoingHeaders } from '../../payloads/record'
import { isBytes, isTextOrBytes, toBuffer } from '../../support/values'
import { rawText } from './headers'
import type { IncomingTrace } from './verdict'

/** A header that has a record's context, and the header of its tracestate. */
export interface HeaderPair {
  source: NonNullable<IncomingTrace['source']>
  traceparent: string
  tracestate: string
  /** For a format of the vendor's own: the same context as a traceparent. */
  translate?: (value: unknown) => string | undefined
}

interface Vendor {
  /** A pattern for all of its headers. */
  all: string
  /** A pattern for the header that has an agent's trace id. Without one, the ids tell where an event began, and stay. */
  id?: string
  /** Read where a record has no traceparent, in the order of this table. */
  pair?: HeaderPair
}

const VENDORS = {
  W3C: { all: 'traceparent|tracestate|baggage' },
  Azure: {
    all: 'diagnostic-id|correlation-context',
    pair: { source: 'diagnostic-id', traceparent: 'Diagnostic-Id', tracestate: 'tracestate' },
  },
  CloudEvents: {
    all: 'ce_traceparent|ce_tracestate|ce_baggage',
    pair: { source: 'cloudevents', traceparent: 'ce_traceparent', tracestate: 'ce_tracestate' },
  },
  Elastic: {
    id: 'elastic-apm-traceparent',
    all: 'elasticapmtraceparent|elastic-apm-traceparent',
    pair: { source: 'elastic', traceparent: 'elasticapmtraceparent', tracestate: '', translate: fromElastic },
  },
  MassTransit: {
    all: 'mt-activity-id|mt-activity-correlation-context',
    pair: { source: 'masstransit', traceparent: 'MT-Activity-Id', tracestate: 'tracestate' },
  },
  Sentry: {
    id: 'sentry-trace',
    all: 'sentry-trace',
    pair: { source: 'sentry', traceparent: 'sentry-trace', tracestate: '', translate: fromSentry },
  },
  B3: { id: 'b3|x-b3-traceid', all: 'b3|x-b3-.*' },
  Jaeger: { id: 'uber-trace-id', all: 'uber-trace-id|jaeger-debug-id' },
  OpenTracing: { id: 'ot-tracer-traceid', all: 'ot-tracer-.*' },
  OpenCensus: { id: 'grpc-trace-bin', all: 'grpc-trace-bin' },
  'X-Ray': { id: 'x-amzn-trace-id', all: 'x-amzn-trace-id' },
  'Google Cloud': { id: 'x-cloud-trace-context', all: 'x-cloud-trace-context' },
  Instana: { id: 'x[-_]instana[-_][tc]', all: 'x[-_]instana[-_].*' },
  Datadog: { id: 'x-datadog-trace-id', all: 'x-datadog-.*|_datadog' },
  'New Relic': { id: 'newrelic', all: 'newrelic|x-newrelic-.*' },
  Dynatrace: { id: 'dtdtracetaginfo|x-dynatrace', all: 'dtdtracetaginfo|x-dynatrace.*' },
  "The agents' baggage": { all: 'uberctx-.*|jaeger-baggage|ot-baggage-.*|grpc-tags-bin|dd-pathway-ctx.*' },
} satisfies Record<string, Vendor>

export type Agent = keyof typeof VENDORS

const whole = (...patterns: string[]): RegExp => new RegExp(`^(?:${patterns.join('|')})$`, 'is')
const ROWS = Object.entries(VENDORS) as [Agent, Vendor][]
const AGENTS = ROWS.flatMap(([agent, { id, all }]) => (id ? { agent, id: whole(id), all: whole(all) } : []))
const ANY_AGENT = whole(...ROWS.flatMap(([, { id, all }]) => (id ? all : [])))
const ANY_VENDOR = whole(...ROWS.map(([, { all }]) => all))

export const FOREIGN_PAIRS = ROWS.flatMap(([, { pair }]) => pair ?? [])

/** The two ids, and whether it is sampled. A sender that has not decided must not end sampling for every later service. */
function fromSentry(value: unknown): string | undefined {
  const [, ids, sampled = '1'] =
    (isTextOrBytes(value) && /^\s*(\w{32}-\w{16})(?:-([01]))?\s*$/.exec(rawText(value, 64))) || []
  return ids && `00-${ids}-0${sampled}`
}

/** 29 bytes: the version, then trace id, parent id and flags, each behind its field number. */
function fromElastic(value: unknown): string | undefined {
  const hex = isBytes(value) && value.length === 29 ? toBuffer(value).toString('hex') : ''
  const fields = /^0000(.{32})01(.{16})02(..)$/.exec(hex)
  return fields?.with(0, '00').join('-')
}

/** True for a header that `shouldInject` holds back, whichever propagator is in use here. */
export function holdsContext(name: string): boolean {
  return ANY_VENDOR.test(name)
}

/** The agent whose trace id this header has. */
export function agentOf(name: string): Agent | undefined {
  return AGENTS.find(({ id }) => id.test(name))?.agent
}

/** Removes from `headers`, a copy, each agent's ids unless they name the trace. That agent would go on with the old one. */
export function dropOtherTraces(headers: OutgoingHeaders, traceparent: string): void {
  for (const name in headers) {
    if (!ANY_AGENT.test(name)) continue
    const { all } = AGENTS.find((pattern) => pattern.all.test(name))!
    const own = Object.keys(headers).filter((candidate) => all.test(candidate))
    if (!own.some((candidate) => namesTrace(headers[candidate], traceparent.slice(3, 35))))
      for (const stale of own) delete headers[stale]
  }
}

/** By the id's lower half, which every format keeps: in hex, in decimal, in bytes, or in base64 JSON. */
function namesTrace(entry: unknown, traceId: string): boolean {
  const value: unknown = [entry].flat().at(-1)
  if (!isTextOrBytes(value)) return false
  const bytes = toBuffer(value).subarray(0, 1024)
  const [text, half] = [bytes.toString('latin1'), traceId.slice(16)]
  const spellings = [text.toLowerCase(), bytes.toString('hex'), Buffer.from(text, 'base64').toString('latin1')]
  return text === String(BigInt(`0x${half}`)) || spellings.some((spelling) => spelling.includes(half))
}
