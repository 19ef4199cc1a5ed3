// What the whole-process workers share: the SDK that the official tracers export with, and the closing report.
import { createRequire } from 'node:module'

const require = createRequire(import.meta.url)
const { OTEL_EXPORTER_OTLP_PROTOCOL: protocol, OTEL_METRICS_EXPORTER: withMetrics } = process.env

/** Only the packages that it needs, and a queue that is large enough to lose nothing. */
export function startStockSdk() {
  const suffix = protocol === 'http/json' ? 'http' : 'proto'
  const { context, metrics, propagation, trace } = require('@opentelemetry/api')
  const { AsyncLocalStorageContextManager } = require('@opentelemetry/context-async-hooks')
  const { CompositePropagator, W3CBaggagePropagator, W3CTraceContextPropagator } = require('@opentelemetry/core')
  const { BatchSpanProcessor, TracerProvider } = require('@opentelemetry/sdk-trace')
  const { OTLPTraceExporter } = require(`@opentelemetry/exporter-trace-otlp-${suffix}`)
  const exporter = new OTLPTraceExporter({ concurrencyLimit: 1000, timeoutMillis: 60_000 })
  const queue = { maxQueueSize: 2 ** 20, maxExportBatchSize: 4096, scheduledDelayMillis: 1000 }
  const providers = [new TracerProvider({ spanProcessors: [new BatchSpanProcessor({ exporter, ...queue })] })]
  trace.setGlobalTracerProvider(providers[0])
  context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable())
  propagation.setGlobalPropagator(
    new CompositePropagator({ propagators: [new W3CTraceContextPropagator(), new W3CBaggagePropagator()] }),
  )
  if (withMetrics) {
    const { MeterProvider, PeriodicExportingMetricReader } = require('@opentelemetry/sdk-metrics')
    const { OTLPMetricExporter } = require(`@opentelemetry/exporter-metrics-otlp-${suffix}`)
    providers.push(
      new MeterProvider({ readers: [new PeriodicExportingMetricReader({ exporter: new OTLPMetricExporter() })] }),
    )
    metrics.setGlobalMeterProvider(providers[1])
  }
  return () => Promise.all(providers.map((provider) => provider.shutdown()))
}

export function reportAtExit(records) {
  process.once('exit', () => {
    const { userCPUTime, systemCPUTime, maxRSS } = process.resourceUsage()
    console.log(JSON.stringify({ micros: (userCPUTime + systemCPUTime) / records, megabytes: maxRSS / 1024 }))
  })
}
