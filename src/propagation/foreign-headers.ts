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
