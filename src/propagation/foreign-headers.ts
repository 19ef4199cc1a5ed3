import type { ResolvedOptions } from '../model/options'
import type { ExtractedContext } from '../model/verdict'
import { isBytes, toBuffer } from '../support/values'
import { parseTraceparent } from '../w3c/traceparent'
import { lastHeader } from './headers'
import type { MaybeHeaders } from './headers'
import { accepted, readPair } from './w3c-headers'
import type { HeaderPair } from './w3c-headers'

const TEXT_PAIRS: HeaderPair[] = [
  { source: 'diagnostic-id', traceparent: 'Diagnostic-Id', tracestate: 'tracestate' },
  { source: 'cloudevents', traceparent: 'ce_traceparent', tracestate: 'ce_tracestate' },
  { source: 'masstransit', traceparent: 'MT-Activity-Id', tracestate: 'tracestate' },
]

const ELASTIC_NAME = 'elasticapmtraceparent'

/** Every header that a record's trace id can come from, without a propagator. */
export const CONTEXT_HEADER_NAMES = ['traceparent', ...TEXT_PAIRS.map(({ traceparent }) => traceparent), ELASTIC_NAME]

/** The first valid context under another system's header name. */
export function readForeign(headers: MaybeHeaders, options: ResolvedOptions): ExtractedContext | undefined {
  for (const pair of TEXT_PAIRS) {
    const extracted = readPair(headers, pair, options)
    if (extracted?.parent !== undefined) return extracted
  }
  return readElastic(lastHeader(headers, ELASTIC_NAME))
}

/** 29 bytes: the version, then trace id, parent id and flags, each behind its field number. */
function readElastic(value: unknown): ExtractedContext | undefined {
  if (!isBytes(value) || value.length !== 29) return undefined
  if (value[0] !== 0 || value[1] !== 0 || value[18] !== 1 || value[27] !== 2) return undefined
  const hex = toBuffer(value).toString('hex')
  const parsed = parseTraceparent(`00-${hex.slice(4, 36)}-${hex.slice(38, 54)}-${hex.slice(56)}`)
  return parsed.ok ? accepted(parsed, 'elastic', []) : undefined
}

/** Where each system puts trace ids or baggage. An entry that ends in a dash is a prefix. */
const CONTEXT_HEADERS = Object.values({
  w3c: ['traceparent', 'tracestate', 'baggage'],
  b3: ['b3', 'x-b3-'],
  jaeger: ['uber-trace-id', 'uberctx-', 'jaeger-baggage', 'jaeger-debug-id'],
  openTracing: ['ot-tracer-', 'ot-baggage-'],
  openCensus: ['grpc-trace-bin', 'grpc-tags-bin'],
  aws: ['x-amzn-trace-id'],
  google: ['x-cloud-trace-context'],
  azure: ['diagnostic-id', 'correlation-context'],
  massTransit: ['mt-activity-id', 'mt-activity-correlation-context'],
  cloudEvents: ['ce_traceparent', 'ce_tracestate', 'ce_baggage'],
  elastic: ['elasticapmtraceparent', 'elastic-apm-traceparent'],
  instana: ['x-instana-', 'x_instana_t', 'x_instana_s', 'x_instana_l_s'],
  datadog: ['x-datadog-'],
  sentry: ['sentry-trace'],
}).flat()

/** True for a header that `shouldInject` holds back, whichever propagator is in use here. */
export function holdsContext(name: string): boolean {
  const lowerCase = name.toLowerCase()
  return CONTEXT_HEADERS.some((known) => (known.endsWith('-') ? lowerCase.startsWith(known) : lowerCase === known))
}
