import { trace } from '@opentelemetry/api'
import type { ProxyTracerProvider, Sampler } from '@opentelemetry/api'
import { aName, checkOptions, withMethods } from '../support/validate'
import type { Rule } from '../support/validate'
import { exporter, propagator, warn } from './environment'
import { ReportingProcessor } from './reporting-processor'
import { loadSdk } from './sdk'

/** Each option wins over its `OTEL_*` variable. */
export interface TracingOptions {
  serviceName?: string
  /** An OTLP/HTTP endpoint, with or without `/v1/traces`. Default: `http://localhost:4318`. */
  endpoint?: string
  sampler?: Sampler
}

export interface Tracing {
  /** Exports what is queued. Never rejects. */
  shutdown(): Promise<void>
}

const anHttpUrl: Rule = {
  expected: 'an http:// or https:// URL',
  accepts: (value) => typeof value === 'string' && /^https?:\/\//i.test(value) && URL.canParse(value),
}

const NOTHING_STARTED: Tracing = { shutdown: async () => {} }

/** Registers a `NodeTracerProvider` that exports over OTLP/HTTP, unless a provider is registered already. */
export function startTracing(options?: TracingOptions): Tracing {
  checkOptions(options, { serviceName: aName, endpoint: anHttpUrl, sampler: withMethods('shouldSample') })
  const { serviceName, endpoint, sampler } = options ?? {}
  if (hasProvider()) {
    warn('a tracer provider is registered already, so startTracing() leaves it in place and does nothing.')
    return NOTHING_STARTED
  }
  const sdk = loadSdk()
  if (sdk.core.getBooleanFromEnv('OTEL_SDK_DISABLED')) return NOTHING_STARTED

  const { defaultResource, detectResources, envDetector, resourceFromAttributes } = sdk.resources
  const destination = exporter(sdk, endpoint)
  const provider = new sdk.tracing.NodeTracerProvider({
    resource: defaultResource()
      .merge(detectResources({ detectors: [envDetector] }))
      .merge(resourceFromAttributes(serviceName === undefined ? {} : { 'service.name': serviceName })),
    spanProcessors: destination ? [new ReportingProcessor(sdk, destination.exporter, destination.target)] : [],
    // Left out rather than undefined, so that OTEL_TRACES_SAMPLER applies.
    ...(sampler && { sampler }),
  })
  provider.register({ propagator: propagator(sdk) })

  let stopped: Promise<void> | undefined
  return { shutdown: () => (stopped ??= provider.shutdown().catch((error) => warn(`shutdown failed: ${error}`))) }
}

/** The API hands out a proxy, which has a delegate once a provider is registered. */
function hasProvider(): boolean {
  const provider = trace.getTracerProvider() as Partial<ProxyTracerProvider>
  return provider.getDelegateTracer === undefined || provider.getDelegateTracer('kafka-otel') !== undefined
}
