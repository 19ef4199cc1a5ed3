import { once } from 'node:events'
import { createServer } from 'node:http'

export const frame = (id, ...parts) =>
  Buffer.concat([Buffer.from(id.toString(16).padStart(10, '0'), 'hex'), ...parts.map((part) => Buffer.from(part))])

/** A stand-in for what a real registry cannot be made to do. `answer` gives a status and a body, or nothing ever. */
export async function stubRegistry(t, answer) {
  const requests = []
  const server = createServer(async (request, response) => {
    requests.push(request)
    const [status, body] = await answer(request.url, requests.length)
    response.writeHead(status).end(JSON.stringify(body))
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  t.after(() => server.close().closeAllConnections())
  return { url: `http://127.0.0.1:${server.address().port}`, requests }
}
