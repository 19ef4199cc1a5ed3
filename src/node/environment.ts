import type { TextMapPropagator } from '@opentelemetry/api'
import type { BufferConfig, SpanExporter } from '@opentelemetry/sdk-trace-node'
import type { Sdk } from './sdk'

export function warn(message: string): void {
  console.warn(`kafka-otel: ${message}`)
}

/** The SDK's queue of 2,048 loses half the spans of a consumer that is catching up. */
export function batching({ core }: Sdk): Required<Omit<BufferConfig, 'exportTimeoutMillis'>> {
  const maxQueueSize = core.getNumberFromEnv('OTEL_BSP_MAX_QUEUE_SIZE') ?? 32_768
  return {
    maxQueueSize,
    maxExportBatchSize: Math.min(core.getNumberFromEnv('OTEL_BSP_MAX_EXPORT_BATCH_SIZE') ?? 4096, maxQueueSize),
    scheduledDelayMillis: core.getNumberFromEnv('OTEL_BSP_SCHEDULE_DELAY') ?? 1000,
  }
}

export function propagator({ core }: Sdk): TextMapPropagator {
  const names = core.getStringListFromEnv('OTEL_PROPAGATORS') ?? ['tracecontext', 'baggage']
  const propagators: TextMapPropagator[] = []
  for (const name of new Set(names.map((spelling) => spelling.toLowerCase()))) {
    if (name === 'tracecontext') propagators.push(new core.W3CTraceContextPropagator())
    else if (name === 'baggage') propagators.push(new core.W3CBaggagePropagator())
    else if (name !== 'none') warn(`OTEL_PROPAGATORS: '${name}' is not built in. Pass it as the propagator option.`)
  }
  return new core.CompositePropagator({ propagators })
}

/** Undefined under `OTEL_TRACES_EXPORTER=none`. `target` names it in warnings, without any credentials. */
export function exporter(
  sdk: Sdk,
  endpoint: string | undefined,
): { exporter: SpanExporter; target: string } | undefined {
  const env = sdk.core.getStringFromEnv
  const kind = env('OTEL_TRACES_EXPORTER')?.trim().toLowerCase() ?? 'otlp'
  if (kind === 'none') return undefined
  if (kind === 'console') return { exporter: new sdk.tracing.ConsoleSpanExporter(), target: 'the console' }
  if (kind !== 'otlp') warn(`OTEL_TRACES_EXPORTER: '${kind}' is not built in. Using otlp.`)
  if ((env('OTEL_EXPORTER_OTLP_TRACES_PROTOCOL') ?? env('OTEL_EXPORTER_OTLP_PROTOCOL')) === 'grpc') {
    warn('OTLP over gRPC is not built in. Using HTTP, which collectors serve on port 4318.')
  }
  const url = endpoint === undefined ? undefined : tracesUrl(endpoint)
  const shown = url ?? env('OTEL_EXPORTER_OTLP_TRACES_ENDPOINT') ?? env('OTEL_EXPORTER_OTLP_ENDPOINT') ?? ''
  const target = URL.canParse(shown) ? new URL(shown).origin : 'http://localhost:4318'
  return { exporter: new sdk.otlp.OTLPTraceExporter({ url }), target }
}

function tracesUrl(endpoint: string): string {
  const url = new URL(endpoint)
  if (!url.pathname.endsWith('/v1/traces')) url.pathname = `${url.pathname.replace(/\/$/, '')}/v1/traces`
  return url.href
}
