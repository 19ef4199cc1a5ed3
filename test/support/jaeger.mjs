import { until } from './broker.mjs'

/** A trace as Jaeger's web page gets it, parents before children, once it has at least `count` spans. */
export async function storedTrace(jaeger, traceId, count) {
  const { spans, processes } = await until(async () => {
    const trace = (await (await fetch(`${jaeger.url}/api/traces/${traceId}`)).json()).data?.[0]
    return trace?.spans.length >= count && trace
  }, `trace ${traceId} in Jaeger`)
  const parentOf = (span) => spans.find(({ spanID }) => spanID === span.references[0]?.spanID)
  const depthOf = (span) => (span === undefined ? 0 : 1 + depthOf(parentOf(span)))
  return spans
    .toSorted((a, b) => depthOf(a) - depthOf(b))
    .map((span) => ({
      ...span,
      name: span.operationName,
      service: processes[span.processID].serviceName,
      tags: Object.fromEntries(span.tags.map(({ key, value }) => [key, value])),
    }))
}
