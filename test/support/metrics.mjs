import assert from 'node:assert/strict'
import { isDeepStrictEqual } from 'node:util'
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics'
import { until } from './broker.mjs'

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

/** The values of a metric's series, by one of their attributes. */
export async function valuesBy(collect, name, attribute) {
  const points = (await collect())[name]?.dataPoints ?? []
  const values = {}
  for (const { attributes, value } of points) {
    const key = attributes[attribute]
    values[key] = typeof value === 'number' ? value + (values[key] ?? 0) : value
  }
  return values
}

/** A provider whose gauges show only what was observed, and a way to wait for a consumer's lag by partition. */
export function recordLag() {
  const aggregationTemporalitySelector = (type) => (type === 'OBSERVABLE_GAUGE' ? 0 : 1)
  const { meterProvider, collect } = recordMetrics({ aggregationTemporalitySelector })
  const fullName = (name) => `kafka_otel.${/^(lost|redeliveries)$/.test(name) ? 'record' : 'consumer'}.${name}`
  const read = (name = 'lag') => valuesBy(collect, fullName(name), 'messaging.destination.partition.id')
  async function becomes(expected, name) {
    let seen
    await until(async () => isDeepStrictEqual((seen = await read(name)), expected), 'the lag', 30_000).catch(() => {})
    assert.deepEqual(seen, expected)
  }
  return { options: { meterProvider, lag: { intervalMs: 100 } }, collect, read, becomes }
}
