// One OTLP request over HTTP, through Node's global agent, which knows the proxy. No socket keeps the process alive.

/** Plain data, so that it can go to another thread. */
export interface Target {
  url: string
  isGrpc: boolean
  /** For gRPC: the file of its library, and a `unix:` address. */
  library?: string | undefined
  socket?: string | undefined
  /** For messages: the option or variable that gave the URL. */
  setting?: string
  headers: Record<string, string>
  gzip: boolean
  tls: { ca?: string | undefined; cert?: string | undefined; key?: string | undefined }
}

/** With no answer, the status is 0 and `error` says why. */
export interface Reply {
  status: number
  headers: Record<string, unknown>
  body: Uint8Array
  error?: string
  /** Where the code is not OK, the body is the status's details. */
  grpc?: { code: string; message: string }
}

interface Modules {
  'node:http': typeof import('node:http')
  'node:https': typeof import('node:https')
  'node:zlib': typeof import('node:zlib')
}

/** In pieces, which go to the socket as they are. */
export type Body = readonly Uint8Array[]

export function sizeOf(body: Body): number {
  return body.reduce((sum, piece) => sum + piece.length, 0)
}

export type Post = (body: Body, signal: AbortSignal) => Promise<Reply>

/** The text of this function and of the next also runs in a thread, so each may use nothing from around it. */
export function noReply(error: Error): Reply {
  const { message, code } = (error.cause ?? error) as NodeJS.ErrnoException
  return { status: 0, headers: {}, body: new Uint8Array(), error: message || code || 'no reason given' }
}

export function createPost(target: Target, load: <N extends keyof Modules>(name: N) => Modules[N]): Post {
  const MAX_REPLY_BYTES = 64 * 1024
  const url = new URL(target.url)
  const isSecure = url.protocol === 'https:'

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

  return async (given, signal) => {
    const body = await new Promise<Body>((resolve, reject) =>
      target.gzip
        ? load('node:zlib').gzip(Buffer.concat(given), (error, packed) => (error ? reject(error) : resolve([packed])))
        : resolve(given),
    )
    return overHttp(
      body,
      body.reduce((sum, piece) => sum + piece.length, 0),
      signal,
    )
  }
}
