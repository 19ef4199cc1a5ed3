// One OTLP call through @grpc/grpc-js. It runs only in a thread, since the library's sockets and timers hold a process open.
import type { Client, ServiceError } from '@grpc/grpc-js'
import type { Reply, Target } from './post'

/** This function's text is part of the thread's program, so it may use nothing from around it. */
export function createCall(target: Target, grpc: typeof import('@grpc/grpc-js')): (body: Buffer) => Promise<Reply> {
  const { protocol, hostname, port, pathname } = new URL(target.url)
  const address = target.socket ?? `dns:${hostname}:${port || (protocol === 'https:' ? 443 : 80)}`
  const [ca, key, cert] = [target.tls.ca, target.tls.key, target.tls.cert].map((pem) => (pem ? Buffer.from(pem) : null))
  const options = {
    'grpc.primary_user_agent': target.headers['user-agent']!,
    'grpc.default_compression_algorithm': grpc.compressionAlgorithms[target.gzip ? 'gzip' : 'identity'],
    'grpc.service_config_disable_resolution': 1,
    'grpc.use_local_subchannel_pool': 1,
  }
  const same = (bytes: Buffer): Buffer => bytes
  let client: Client | undefined

  return async (request) => {
    const { createSsl, createInsecure } = grpc.credentials
    client ??= new grpc.Client(address, protocol === 'https:' ? createSsl(ca, key, cert) : createInsecure(), options)
    const metadata = new grpc.Metadata()
    for (const [name, value] of Object.entries(target.headers))
      metadata.set(name, name.endsWith('-bin') ? Buffer.from(value, 'base64') : value)
    const [error, response] = await new Promise<[ServiceError | null, Buffer?]>((resolve) =>
      client!.makeUnaryRequest(pathname, same, same, request, metadata, (...result) => resolve(result as never)),
    )
    // A channel that has failed refuses calls for up to two minutes, and the queue has its own pauses.
    if (client?.getChannel().getConnectivityState(false) === grpc.connectivityState.TRANSIENT_FAILURE) {
      client.close()
      client = undefined
    }
    const body = (response ?? error?.metadata.get('grpc-status-details-bin')[0] ?? Buffer.alloc(0)) as Buffer
    const code = grpc.status[error?.code ?? 0] ?? 'UNKNOWN'
    return { status: 200, headers: {}, body, grpc: { code, message: error?.details ?? '' } }
  }
}
