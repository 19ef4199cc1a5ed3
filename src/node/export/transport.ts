// The SDK's own transport, with its TLS, headers, gzip and retries, around bodies that are encoded already.
import { suppress } from '../../context/record-context'
import { context, ROOT_CONTEXT } from '../../support/otel-api'
import { afterRunningFor } from '../deadline'
import { loadPackage } from '../sdk'
import { runInBackground } from './background'
import type { Destination } from './destination'
import type { Encoding } from './encoding'

export type Answer =
  { status: 'accepted'; rejectedSpans: number; why: string } | { status: 'too-large' | 'failed'; why: string }

export interface Transport {
  /** Never rejects, and settles in bounded time. */
  send(body: Uint8Array): Promise<Answer>
  /** Breaks off the requests that are under way. Later ones are sent as usual. */
  interrupt(): void
}

const HTTP_CONTENT_TOO_LARGE = 413
const GRPC_RESOURCE_EXHAUSTED = 8
const GRPC_METHOD = '/opentelemetry.proto.collector.trace.v1.TraceService/Export'

export function createTransport(destination: Destination, encoding: Encoding): Transport {
  // The delegate reads a response just before it reports the request's success.
  let rejection: ReturnType<Encoding['rejection']>
  const delegate = createDelegate(destination, encoding.contentType, {
    serializeRequest: (body) => body,
    deserializeResponse: (response) => ((rejection = encoding.rejection(response)), {}),
  })
  const interrupt = runInBackground(delegate)

  function answerOf({ code, error }: { code: number; error?: unknown }): Answer {
    const { rejectedSpans = 0, errorMessage = '' } = rejection ?? {}
    rejection = undefined
    if (code === 0) return { status: 'accepted', rejectedSpans: Number(rejectedSpans) || 0, why: String(errorMessage) }
    const { code: cause, message = '' } = (error ?? {}) as { code?: unknown; message?: string }
    const isGrpc = destination.protocol === 'grpc'
    const isTooLarge = isGrpc
      ? cause === GRPC_RESOURCE_EXHAUSTED && /larger/.test(message)
      : cause === HTTP_CONTENT_TOO_LARGE
    const why =
      typeof cause === 'number' && !isGrpc ? `HTTP ${cause} ${message}` : message || String(cause ?? 'no reason given')
    return { status: isTooLarge ? 'too-large' : 'failed', why }
  }

  function send(body: Uint8Array): Promise<Answer> {
    return new Promise((resolve) => {
      // The transport's timeout is for silence, so an answer that trickles in could hold a request for ever.
      const cancel = afterRunningFor(2 * destination.timeoutMillis, () => {
        resolve({ status: 'failed', why: 'Request timed out' })
        interrupt()
      })
      const done = (result: { code: number; error?: unknown }): void => {
        cancel()
        resolve(answerOf(result))
      }
      try {
        // Suppressed, so that an HTTP instrumentation does not trace the export.
        context.with(suppress(ROOT_CONTEXT), () => delegate.export(body, done))
      } catch (error) {
        done({ code: 1, error })
      }
    })
  }
  return { send, interrupt }
}

interface Serializer {
  serializeRequest(body: Uint8Array): Uint8Array
  deserializeResponse(response: Uint8Array): object
}

interface Delegate {
  export(body: Uint8Array, done: (result: { code: number; error?: unknown }) => void): void
}

function createDelegate(destination: Destination, contentType: string, serializer: Serializer): Delegate {
  const { url, headers, timeoutMillis, compression } = destination
  // The span processor bounds the requests that are under way.
  const config = { url, timeoutMillis, compression: compression as never, concurrencyLimit: Infinity }
  // For the SDK's metrics about itself, which stay off with no meter provider.
  const counting = { name: 'span' as const, countItems: () => 0 }
  if (destination.protocol !== 'grpc') {
    const { convertLegacyHttpOptions, createOtlpHttpExportDelegate } = loadPackage('otlp-exporter-base/node-http')
    const options = convertLegacyHttpOptions({ ...config, headers }, 'TRACES', 'v1/traces', {
      'Content-Type': contentType,
    })
    return createOtlpHttpExportDelegate(options, serializer, 'otlp_http_span_exporter', counting, undefined)
  }
  const { convertLegacyOtlpGrpcOptions, createOtlpGrpcExportDelegate } = loadPackage('otlp-grpc-exporter-base')
  const options = convertLegacyOtlpGrpcOptions(config, 'TRACES')
  function metadata(): ReturnType<typeof options.metadata> {
    const all = options.metadata()
    for (const [name, value] of Object.entries(headers ?? {})) all.set(name, value)
    return all
  }
  const component = 'otlp_grpc_span_exporter'
  return createOtlpGrpcExportDelegate(
    { ...options, metadata },
    serializer,
    component,
    counting,
    undefined,
    'TraceExportService',
    GRPC_METHOD,
  )
}
