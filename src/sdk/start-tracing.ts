import { diag, DiagConsoleLogger, DiagLogLevel } from '@opentelemetry/api'
import type { ProxyTracerProvider, Sampler } from '@opentelemetry/api'
import type { ReadableSpan } from '@opentelemetry/sdk-trace'
import { context, propagation, trace, warnOfOtherApi } from '../support/otel-api'
import { warn } from '../support/report'
import { aBoolean, aName, anHttpUrl, checkOptions, withMethods } from '../support/validate'
import { noteChange, processDefaults } from '../tracing/process-defaults'
import { isSentryForErrorsOnly } from '../tracing/sentry'
import { applyEnvironment, choiceVariable, debug, isSdkDisabled, namesVariable, textVariable } from './environment'
import { aProtocol, destinationOf, flushMillis } from './export/destination'
import type { OtlpOptions } from './export/destination'
import { OtlpSpanProcessor } from './export/span-processor'
import { holdsTracerProvider } from './hand-over'
import { metricExporterNames, startMetering } from './metrics'
import type { FlushMetrics } from './metrics'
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
  if (!hasProvider() || holdsTracerProvider()) return startSdk(options ?? {})
  warn('a tracer provider is registered already, so startTracing() leaves it in place and does nothing.')
  return NOTHING_STARTED
}

/** The API hands out a proxy, which has a delegate once a provider is registered. Sentry's may be of no use. */
export function hasProvider(): boolean {
  if (isSentryForErrorsOnly()) return processDefaults.ownProvider !== undefined
  const provider = trace.getTracerProvider() as Partial<ProxyTracerProvider>
  return provider.getDelegateTracer === undefined || provider.getDelegateTracer('kafka-otel') !== undefined
}

export function startSdk(options: TracingOptions): Tracing {
  applyEnvironment()
  const level = choiceVariable('OTEL_LOG_LEVEL', ['none', 'error', 'warn', 'info', 'debug', 'verbose', 'all'])
  const logLevel = level && DiagLogLevel[level.toUpperCase() as 'ALL']
  if (logLevel) diag.setLogger(new DiagConsoleLogger(), { logLevel, suppressOverrideMessage: true })
  for (const name of ['OTEL_CONFIG_FILE', 'OTEL_EXPERIMENTAL_CONFIG_FILE'].filter((variable) => textVariable(variable)))
    warn(`${name} is not read. Use the OTEL_* variables, or start a NodeSDK of your own.`)
  const { TracerProvider } = loadTraceSdk()
  const { AsyncLocalStorageContextManager } = loadPackage('context-async-hooks')
  const propagator = propagatorFromEnvironment()
  const isBesideSentry = isSentryForErrorsOnly()
  function registerPropagation(): void {
    if (isBesideSentry) return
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
  const destination = destinationOf('traces', options)
  const exporters = namesVariable('OTEL_TRACES_EXPORTER', ['otlp', 'console', 'none']) ?? ['otlp']
  const spanProcessors = exporters.includes('none')
    ? []
    : exporters.map((name) => (name === 'otlp' ? new OtlpSpanProcessor(destination) : consoleProcessor()))
  let flushMetrics: FlushMetrics | undefined
  try {
    flushMetrics = startMetering(metricExporters, resource, options)
  } catch (error) {
    // Asked for by a variable alone, metrics that cannot start are a warning.
    if (options.metrics) throw error
    warn(`OTEL_METRICS_EXPORTER is set, but metrics are off: ${(error as Error).message}`)
  }
  const sampler = options.sampler ? keepingFailures(options.sampler) : samplerFromEnvironment()
  const config = { resource, sampler, spanProcessors, spanLimits: spanLimitsFromEnvironment() }
  const provider = new TracerProvider(config)
  if (options.sampler === undefined && !exporters.includes('console')) useTemplateTracer(provider, config)
  if (isBesideSentry || trace.setGlobalTracerProvider(provider))
    Object.assign(processDefaults, { ownProvider: provider, ownPropagator: propagator })
  else warnOfOtherApi()
  registerPropagation()
  noteChange()

  async function onAll(step: 'forceFlush' | 'shutdown'): Promise<void> {
    await Promise.all([flushMetrics?.(step, flushMillis(destination)), ...spanProcessors.map((one) => one[step]())])
  }
  let stopped: Promise<void> | undefined
  return { forceFlush: () => stopped ?? onAll('forceFlush'), shutdown: () => (stopped ??= onAll('shutdown')) }
}

function consoleProcessor(): SpanProcessor {
  const exporter = new (loadTraceSdk().ConsoleSpanExporter)()
  debug('spans go to the console')
  return { ...NOTHING_STARTED, onStart() {}, onEnd: (span) => exporter.export([span as ReadableSpan], () => {}) }
}
