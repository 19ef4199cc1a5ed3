import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics'

class OnDemandReader extends MetricReader {
  async onForceFlush() {}
  async onShutdown() {}
}

/** A real meter provider, and a way to read it. */
export function recordMetrics(readerOptions) {
  const reader = new OnDemandReader(readerOptions)
  const meterProvider = new MeterProvider({ readers: [reader] })
  async function collect() {
    const { resourceMetrics } = await reader.collect()
    const metrics = resourceMetrics.scopeMetrics.flatMap((scope) => scope.metrics)
    return Object.fromEntries(metrics.map((metric) => [metric.descriptor.name, metric]))
  }
  return { meterProvider, collect }
}
