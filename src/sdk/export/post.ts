// One OTLP request, over HTTP or gRPC, with Node's own modules. No socket keeps the process alive.
import type { ClientHttp2Session } from 'node:http2'
import type { Duplex } from 'node:stream'

/** Plain data, so that it can go to another thread. */
export interface Target {
  url: string
  isGrpc: boolean
  /** The socket and the proxy are for gRPC. HTTP goes through Node's global agent, which knows the proxy. */
  socketPath?: string | undefined
  proxy?: string | undefined
  headers: Record<string, string>
  gzip: boolean
  tls: { ca?: string | undefined; cert?: string | undefined; key?: string | undefined }
}

/** With gRPC's trailers among the headers. With no answer, the status is 0 and `error` says why. */
export interface Reply {
  status: number
  headers: Record<string, unknown>
  body: Uint8Array
  error?: string
}

interface Modules {
  'node:http': typeof import('node:http')
  'node:https': typeof import('node:https')
  'node:http2': typeof import('node:http2')
  'node:net': typeof import('node:net')
  'node:tls': typeof import('node:tls')
  'node:zlib': typeof import('node:zlib')
}

/** In pieces, which go to the socket as they are. */
export type Body = readonly Uint8Array[]

export function sizeOf(body: Body): number {
  return body.reduce((sum, piece) => sum + piece.length, 0)
}

/** Never rejects. */
export type Post = (body: Body, signal: AbortSignal) => Promise<Reply>

/** This function's text also runs in the thread of the last send, so it may use nothing from around it. */
export function createPost(target: Target, load: <N extends keyof Modules>(name: N) => Modules[N]): Post {
  const MAX_REPLY_BYTES = 64 * 1024
  const url = new URL(target.url)
  const isSecure = url.protocol === 'https:'
  let session: Promise<ClientHttp2Session> | undefined

  async function read(stream: AsyncIterable<Buffer>): Promise<Buffer> {
    const pieces: Buffer[] = []
    let length = 0
    for await (const piece of stream) if ((length += piece.length) <= MAX_REPLY_BYTES) pieces.push(piece)
    return Buffer.concat(pieces)
  }

  function overHttp(body: Body, size: number, signal: AbortSignal): Promise<Reply> {
    return new Promise((resolve, reject) => {
      const headers = { ...target.headers, 'content-length': size, ...(target.gzip && { 'content-encoding': 'gzip' }) }
      const request = load(isSecure ? 'node:https' : 'node:http').request(url, {
        ...target.tls,
        method: 'POST',
        headers,
        signal,
      })
      request.on('socket', (socket) => socket.unref())
      request.on('response', (response) =>
        read(response).then(
          (bytes) => resolve({ status: response.statusCode!, headers: response.headers, body: bytes }),
          reject,
        ),
      )
      // The other end may have closed a socket that was kept open.
      request.on('error', (error: NodeJS.ErrnoException) =>
        request.reusedSocket && error.code === 'ECONNRESET' ? resolve(overHttp(body, size, signal)) : reject(error),
      )
      for (const piece of body) request.write(piece)
      request.end()
    })
  }

  function tunnel(proxy: URL, signal: AbortSignal): Promise<Duplex> {
    const login = btoa(`${decodeURIComponent(proxy.username)}:${decodeURIComponent(proxy.password)}`)
    const headers = proxy.username ? { 'proxy-authorization': `Basic ${login}` } : {}
    const path = `${url.hostname}:${url.port || (isSecure ? 443 : 80)}`
    return new Promise((resolve, reject) => {
      const request = load('node:http').request(proxy.origin, {
        method: 'CONNECT',
        path,
        headers,
        signal,
        agent: false,
      })
      request.on('socket', (socket) => socket.unref()).on('error', reject)
      request.on('connect', ({ statusCode }, socket, head) => {
        // The server's first bytes may have come with the proxy's answer.
        socket.unshift(head)
        if (statusCode === 200) return resolve(socket)
        socket.destroy()
        reject(new Error(`the proxy answered HTTP ${statusCode}`))
      })
      request.end()
    })
  }

  async function connect(signal: AbortSignal): Promise<ClientHttp2Session> {
    const host = url.hostname.replace(/^\[|\]$/g, '')
    const address = target.socketPath
      ? { path: target.socketPath }
      : { host, port: Number(url.port) || (isSecure ? 443 : 80) }
    const plain = target.proxy ? await tunnel(new URL(target.proxy), signal) : load('node:net').connect(address).unref()
    const servername = load('node:net').isIP(host) ? undefined : host
    const socket = isSecure
      ? load('node:tls').connect({ ...target.tls, socket: plain, host, servername, ALPNProtocols: ['h2'] })
      : plain
    const opened = load('node:http2').connect(url, { createConnection: () => socket })
    opened.on('error', () => {}).on('close', () => plain.destroy())
    opened.unref()
    return opened
  }

  async function overGrpc(body: Body, size: number, signal: AbortSignal): Promise<Reply> {
    const known = session
    const opened = await known?.catch(() => undefined)
    if (session === known && (opened === undefined || opened.closed || opened.destroyed)) session = connect(signal)
    const current = await session!
    signal.throwIfAborted()
    // A connection that has let one call down is not used for the next.
    signal.addEventListener('abort', () => current.destroy(new Error('the call was broken off')))
    const encoding = target.gzip && { 'grpc-encoding': 'gzip' }
    const stream = current.request({
      ...target.headers,
      ...encoding,
      ':method': 'POST',
      ':path': url.pathname,
      te: 'trailers',
    })
    const headers: Record<string, unknown> = {}
    for (const event of ['response', 'trailers']) stream.on(event, (more: object) => Object.assign(headers, more))
    const prefix = Buffer.from([Number(target.gzip), 0, 0, 0, 0])
    prefix.writeUInt32BE(size, 1)
    const framed = await read(stream.end(Buffer.concat([prefix, ...body])))
    if (headers[':status'] === undefined) throw new Error('the connection was closed')
    return { status: Number(headers[':status']), headers, body: framed[0] === 0 ? framed.subarray(5) : Buffer.alloc(0) }
  }

  return async (given, signal) => {
    try {
      const body = await new Promise<Body>((resolve, reject) =>
        target.gzip
          ? load('node:zlib').gzip(Buffer.concat(given), (error, packed) => (error ? reject(error) : resolve([packed])))
          : resolve(given),
      )
      const size = body.reduce((sum, piece) => sum + piece.length, 0)
      return await (target.isGrpc ? overGrpc : overHttp)(body, size, signal)
    } catch (error) {
      const { message, code } = ((error as Error).cause ?? error) as NodeJS.ErrnoException
      return { status: 0, headers: {}, body: new Uint8Array(), error: message || code || 'no reason given' }
    }
  }
}
