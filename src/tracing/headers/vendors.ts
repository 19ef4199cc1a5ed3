// The headers in which other systems carry trace ids or baggage.
import type { OutgoingHeaders } from '../../payloads/record'
import { isTextOrBytes, toBuffer } from '../../support/values'

/** For each agent, the header that has its trace id, and a pattern for all of its headers. */
const AGENTS = {
  B3: { id: 'b3|x-b3-traceid', all: 'b3|x-b3-.*' },
  Jaeger: { id: 'uber-trace-id', all: 'uber-trace-id|jaeger-debug-id' },
  OpenTracing: { id: 'ot-tracer-traceid', all: 'ot-tracer-.*' },
  OpenCensus: { id: 'grpc-trace-bin', all: 'grpc-trace-bin' },
  'X-Ray': { id: 'x-amzn-trace-id', all: 'x-amzn-trace-id' },
  'Google Cloud': { id: 'x-cloud-trace-context', all: 'x-cloud-trace-context' },
  Elastic: { id: 'elastic-apm-traceparent', all: 'elasticapmtraceparent|elastic-apm-traceparent' },
  Instana: { id: 'x[-_]instana[-_][tc]', all: 'x[-_]instana[-_].*' },
  Datadog: { id: 'x-datadog-trace-id', all: 'x-datadog-.*|_datadog' },
  'New Relic': { id: 'newrelic', all: 'newrelic|x-newrelic-.*' },
  Dynatrace: { id: 'dtdtracetaginfo|x-dynatrace', all: 'dtdtracetaginfo|x-dynatrace.*' },
  Sentry: { id: 'sentry-trace', all: 'sentry-trace' },
}

export type Agent = keyof typeof AGENTS

/** Baggage, and ids that tell where an event began rather than who sent this record. */
const OTHERS =
  'traceparent|tracestate|baggage|uberctx-.*|jaeger-baggage|ot-baggage-.*|grpc-tags-bin|diagnostic-id|correlation-context|' +
  'mt-activity-id|mt-activity-correlation-context|ce_traceparent|ce_tracestate|ce_baggage|dd-pathway-ctx.*'

const whole = (pattern: string): RegExp => new RegExp(`^(?:${pattern})$`, 'is')
const PATTERNS = Object.entries(AGENTS).map(([agent, { id, all }]) => ({
  agent: agent as Agent,
  id: whole(id),
  all: whole(all),
}))
const ANY_AGENT = whole(
  Object.values(AGENTS)
    .map(({ all }) => all)
    .join('|'),
)
const ANY_OTHER = whole(OTHERS)

/** True for a header that `shouldInject` holds back, whichever propagator is in use here. */
export function holdsContext(name: string): boolean {
  return ANY_OTHER.test(name) || ANY_AGENT.test(name)
}

/** The agent whose trace id this header has. */
export function agentOf(name: string): Agent | undefined {
  return PATTERNS.find(({ id }) => id.test(name))?.agent
}

/** Removes from `headers`, a copy, each agent's ids unless they name the trace. That agent would go on with the old one. */
export function dropOtherTraces(headers: OutgoingHeaders, traceId: string): void {
  for (const name in headers) {
    if (!ANY_AGENT.test(name)) continue
    const { all } = PATTERNS.find((pattern) => pattern.all.test(name))!
    const own = Object.keys(headers).filter((candidate) => all.test(candidate))
    if (!own.some((candidate) => namesTrace(headers[candidate], traceId)))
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
