import { once } from 'node:events'
import { createServer } from 'node:http'
import { buffer } from 'node:stream/consumers'
import { gunzipSync } from 'node:zlib'
import { parseTraceRequest } from './otlp-schema.mjs'
import { LOOPBACK } from './server.mjs'

/**
 * An OTLP/HTTP endpoint on loopback. Keeps each request's body in `bodies`, unless `onBody` takes it.
 * `onBody` may answer the request itself.
 */
export async function startReceiver({ port = 0, onBody } = {}) {
  const bodies = []
  const metricBodies = []
  const server = createServer(async (request, response) => {
    const sent = await buffer(request).catch(() => undefined)
    if (sent === undefined) return
    const body = request.headers['content-encoding'] === 'gzip' ? gunzipSync(sent) : sent
    if (request.url === '/v1/metrics') metricBodies.push(body)
    else if (request.url !== '/v1/traces') return response.writeHead(404).end()
    else await (onBody ? onBody(body, request, response) : bodies.push(body))
    const type = request.headers['content-type']
    if (!response.headersSent) response.writeHead(200, { 'content-type': type }).end(type.endsWith('json') ? '{}' : '')
  })
  await once(server.listen(port, LOOPBACK), 'listening')
  return {
    port: server.address().port,
    endpoint: `http://${LOOPBACK}:${server.address().port}`,
    bodies,
    metricBodies,
    spans: () => bodies.flatMap(spansIn),
    async stop() {
      server.close()
      server.closeAllConnections()
      await once(server, 'close')
    },
  }
}

/** A request as a list of spans, each with its service and with plain attributes. Times are in milliseconds. */
export function spansIn(body) {
  return parseTraceRequest(body).resourceSpans.flatMap(({ resource, scopeSpans }) => {
    const resourceAttributes = plain(resource.attributes)
    return scopeSpans.flatMap(({ scope, spans }) =>
      spans.map((span) => ({
        ...span,
        scope: scope.name,
        service: resourceAttributes['service.name'],
        resource: resourceAttributes,
        start: Number(span.startTimeUnixNano) / 1e6,
        end: Number(span.endTimeUnixNano) / 1e6,
        attributes: plain(span.attributes),
        links: (span.links ?? []).map((link) => ({ ...link, attributes: plain(link.attributes) })),
      })),
    )
  })
}

function plain(attributes = []) {
  return Object.fromEntries(attributes.map(({ key, value }) => [key, plainValue(value)]))
}

function plainValue(value) {
  if (value.arrayValue) return value.arrayValue.values.map(plainValue)
  return value.intValue === undefined ? Object.values(value)[0] : Number(value.intValue)
}
