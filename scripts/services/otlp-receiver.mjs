import { once } from 'node:events'
import { createServer } from 'node:http'
import { buffer } from 'node:stream/consumers'
import { LOOPBACK } from './server.mjs'

/** An OTLP/HTTP endpoint on loopback. Keeps each request's body in `bodies`, unless `onBody` takes it. */
export async function startReceiver({ port = 0, onBody } = {}) {
  const bodies = []
  const server = createServer(async (request, response) => {
    const body = await buffer(request).catch(() => undefined)
    if (body === undefined) return
    if (request.url !== '/v1/traces') return response.writeHead(404).end()
    await (onBody ? onBody(body) : bodies.push(body))
    response.writeHead(200, { 'content-type': 'application/json' }).end('{}')
  })
  await once(server.listen(port, LOOPBACK), 'listening')
  return {
    port: server.address().port,
    endpoint: `http://${LOOPBACK}:${server.address().port}`,
    bodies,
    spans: () => bodies.flatMap((body) => flattenSpans(JSON.parse(body))),
    async stop() {
      server.close()
      server.closeAllConnections()
      await once(server, 'close')
    },
  }
}

/** OTLP JSON as a list of spans, each with its service and with plain attributes. Times are in milliseconds. */
function flattenSpans({ resourceSpans }) {
  return resourceSpans.flatMap(({ resource, scopeSpans }) => {
    const resourceAttributes = plain(resource.attributes)
    return scopeSpans.flatMap(({ spans }) =>
      spans.map((span) => ({
        ...span,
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
