import { once } from 'node:events'
import { createServer } from 'node:http'
import { createSecureServer, createServer as createHttp2Server } from 'node:http2'
import { buffer } from 'node:stream/consumers'
import { gunzipSync } from 'node:zlib'
import { parseTraceRequest } from './otlp-schema.mjs'
import { LOOPBACK } from './server.mjs'

/**
 * An OTLP/HTTP endpoint on loopback. Keeps each request's body in `bodies`, unless `onBody` takes it.
 * `onBody` may answer the request itself, and `onMetrics` is the same for `metricBodies`.
 */
export async function startReceiver({ port = 0, onBody, onMetrics } = {}) {
  const bodies = []
  const metricBodies = []
  const server = createServer(async (request, response) => {
    const sent = await buffer(request).catch(() => undefined)
    if (sent === undefined) return
    const body = request.headers['content-encoding'] === 'gzip' ? gunzipSync(sent) : sent
    if (request.url === '/v1/metrics') await (onMetrics ? onMetrics(body, request, response) : metricBodies.push(body))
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

/** The same for gRPC. `onCall` may give the trailers of a refusal. `tls` is a certificate and its key. */
export async function startGrpcReceiver({ onCall, tls, path } = {}) {
  const bodies = []
  const sessions = new Set()
  const server = tls ? createSecureServer(tls) : createHttp2Server()
  server.on('session', (session) => sessions.add(session.on('error', () => {})))
  server.on('stream', async (stream, headers) => {
    const framed = await buffer(stream.on('error', () => {}).iterator({ destroyOnReturn: false })).catch(
      () => undefined,
    )
    if (framed === undefined) return
    const refusal = await onCall?.(headers)
    const body = framed[0] === 1 ? gunzipSync(framed.subarray(5)) : framed.subarray(5)
    if (!refusal && headers[':path'].includes('.trace.')) bodies.push(body)
    stream.respond({ 'content-type': 'application/grpc' }, { waitForTrailers: true })
    stream
      .on('wantTrailers', () => stream.sendTrailers(refusal || { 'grpc-status': '0' }))
      .end(Buffer.alloc(refusal ? 0 : 5))
  })
  await once(path ? server.listen(path) : server.listen(0, LOOPBACK), 'listening')
  return {
    endpoint: path ? `unix://${path}` : `${tls ? 'https' : 'http'}://${LOOPBACK}:${server.address().port}`,
    spans: () => bodies.flatMap(spansIn),
    stop() {
      server.close()
      for (const session of sessions) session.destroy()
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
