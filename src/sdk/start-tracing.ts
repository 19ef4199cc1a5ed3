import { createNoopMeter, diag, DiagConsoleLogger, DiagLogLevel } from '@opentelemetry/api'
import type { ProxyTracerProvider, Sampler } from '@opentelemetry/api'
import type { Resource } from '@opentelemetry/resources'
import type { ReadableSpan } from '@opentelemetry/sdk-trace'
import { processDefaults } from '../tracing/settings'
import { context, metrics, propagation, trace, warnOfOtherApi } from '../support/otel-api'
import { warn } from '../support/report'
import { aBoolean, aName, anHttpUrl, checkOptions, withMethods } from '../support/validate'
import { within } from './deadline'
import { applyEnvironment, choiceVariable, debug, isSdkDisabled, namesVariable, textVariable } from './environment'
import { aProtocol, destinationOf, flushMillis } from './export/destination'
import type { OtlpOptions, OtlpProtocol } from './export/destination'
import { createMetering, metricExporterNames } from './metrics'
import type { Metering } from './metrics'
import { processorFor } from './otlp-span-processor'
import type { SpanProcessor } from './otlp-span-processor'
import {
  keepingFailures,
  propagatorFromEnvironment,
  resourceFromEnvironment,
  samplerFromEnvironment,
  spanLimitsFromEnvironment,
} from './provider-settings'
import { loadPackage, loadTraceSdk } from './sdk'
import { useTemplateTracer } from './template-tracer'

/** Each option wins over its `OTEL_*` variable. */
export interface TracingOptions extends Pick<OtlpOptions, 'endpoint' | 'protocol'> {
  serviceName?: string
  sampler?: Sampler
  /** Export metrics too. Default: only when `OTEL_METRICS_EXPORTER` names an exporter. */
  metrics?: boolean
}

/** Neither function rejects, and neither waits longer than the export timeout. */
export interface Tracing {
  /** Exports what is queued. */
  forceFlush(): Promise<void>
  /** Exports what is queued, and then nothing more. */
  shutdown(): Promise<void>
}

const NOTHING_STARTED: Tracing = { forceFlush: async () => {}, shutdown: async () => {} }

/** Registers a tracer provider that exports over OTLP, unless a provider is registered already. */
export function startTracing(options?: TracingOptions): Tracing {
  checkOptions(options, {
    serviceName: aName,
    endpoint: anHttpUrl,
    sampler: withMethods('shouldSample'),
    protocol: aProtocol,
    metrics: aBoolean,
  })
  if (!hasProvider()) return startSdk(options ?? {}, 'http/json')
  warn('a tracer provider is registered already, so startTracing() leaves it in place and does nothing.')
  return NOTHING_STARTED
}

/** The API hands out a proxy, which has a delegate once a provider is registered. */
export function hasProvider(): boolean {
  const provider = trace.getTracerProvider() as Partial<ProxyTracerProvider>
  return provider.getDelegateTracer === undefined || provider.getDelegateTracer('kafka-otel') !== undefined
}

export function startSdk(options: TracingOptions, defaultProtocol: OtlpProtocol): Tracing {
  applyEnvironment()
  const level = choiceVariable('OTEL_LOG_LEVEL', ['none', 'error', 'warn', 'info', 'debug', 'verbose', 'all'])
  const logLevel = level && DiagLogLevel[level.toUpperCase() as 'ALL']
  if (logLevel) diag.setLogger(new DiagConsoleLogger(), { logLevel, suppressOverrideMessage: true })
  for (const name of ['OTEL_CONFIG_FILE', 'OTEL_EXPERIMENTAL_CONFIG_FILE'].filter((variable) => textVariable(variable)))
    warn(`${name} is not read. Use the OTEL_* variables, or start a NodeSDK of your own before the first client.`)
  const { TracerProvider } = loadTraceSdk()
  const { AsyncLocalStorageContextManager } = loadPackage('context-async-hooks')
  const propagator = propagatorFromEnvironment()
  function registerPropagation(): void {
    context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable())
    propagation.setGlobalPropagator(propagator)
  }
  if (isSdkDisabled()) {
    debug('OTEL_SDK_DISABLED is set: contexts are passed on, and no span is made')
    registerPropagation()
    return NOTHING_STARTED
  }

  const metricExporters = metricExporterNames(options.metrics)
  const resource = resourceFromEnvironment(options.serviceName, metricExporters.length > 0)
  const destination = destinationOf('traces', options, defaultProtocol)
  const exporters = namesVariable('OTEL_TRACES_EXPORTER', ['otlp', 'console', 'none']) ?? ['otlp']
  const spanProcessors = exporters.includes('none')
    ? []
    : exporters.map((name) => (name === 'otlp' ? processorFor(destination) : consoleProcessor()))
  const metering = startMetering(metricExporters, resource, options, defaultProtocol)
  const sampler = options.sampler ? keepingFailures(options.sampler) : samplerFromEnvironment()
  const config = { resource, sampler, spanProcessors, spanLimits: spanLimitsFromEnvironment() }
  const provider = new TracerProvider(config)
  if (options.sampler === undefined && !exporters.includes('console')) useTemplateTracer(provider, config)
  if (trace.setGlobalTracerProvider(provider)) processDefaults.ownProvider = provider
  else warnOfOtherApi()
  registerPropagation()

  async function onAll(step: 'forceFlush' | 'shutdown'): Promise<void> {
    const millis = flushMillis(destination)
    const metered = metering?.provider[step]().then(() => metering.otlp?.queue.flush(millis, false))
    await Promise.all([metered && within(millis, metered), ...spanProcessors.map((processor) => processor[step]())])
  }
  async function shutdown(): Promise<void> {
    await onAll('shutdown')
    metering?.otlp?.abandon('at shutdown')
  }
  let stopped: Promise<void> | undefined
  return { forceFlush: () => stopped ?? onAll('forceFlush'), shutdown: () => (stopped ??= shutdown()) }
}

/** Asked for by a variable alone, metrics that cannot start are a warning. */
function startMetering(
  names: ReturnType<typeof metricExporterNames>,
  resource: Resource,
  options: TracingOptions,
  protocol: OtlpProtocol,
): Metering | undefined {
  if (names.length === 0 || metrics.getMeter('kafka-otel') !== createNoopMeter()) return undefined
  try {
    const metering = createMetering(names, resource, options, protocol)
    metrics.setGlobalMeterProvider(metering.provider)
    return metering
  } catch (error) {
    if (options.metrics) throw error
    warn(`OTEL_METRICS_EXPORTER is set, but metrics are off: ${(error as Error).message}`)
    return undefined
  }
}

function consoleProcessor(): SpanProcessor {
  const exporter = new (loadTraceSdk().ConsoleSpanExporter)()
  debug('spans go to the console')
  return { ...NOTHING_STARTED, onStart() {}, onEnd: (span) => exporter.export([span as ReadableSpan], () => {}) }
}
