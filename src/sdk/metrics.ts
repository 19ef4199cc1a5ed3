import { createNoopMeter } from '@opentelemetry/api'
import type { Resource } from '@opentelemetry/resources'
import type { IMetricReader } from '@opentelemetry/sdk-metrics'
import { metrics } from '../support/otel-api'
import { warn } from '../support/report'
import { within } from './deadline'
import { debug, integerVariable, namesVariable, textVariable } from './environment'
import { flushAtExit } from './exit'
import { destinationOf } from './export/destination'
import type { OtlpOptions } from './export/destination'
import { DELTA, OtlpMetricExporter } from './export/metric-exporter'
import { loadPackage } from './sdk'

type ExporterName = 'otlp' | 'prometheus' | 'console'
export type FlushMetrics = (step: 'forceFlush' | 'shutdown', millis: number) => Promise<void>

/** None unless asked for, since Jaeger takes no metrics. */
export function metricExporterNames(option: boolean | undefined): ExporterName[] {
  if (option === false) return []
  const names = namesVariable('OTEL_METRICS_EXPORTER', ['otlp', 'prometheus', 'console', 'none'])
  if (names === undefined || names.includes('none')) return option ? ['otlp'] : []
  return names as ExporterName[]
}

/** Registers a meter provider, unless there is one. Gives the function that flushes it or shuts it down. */
export function startMetering(
  names: ExporterName[],
  resource: Resource,
  options: OtlpOptions,
): FlushMetrics | undefined {
  if (names.length === 0 || metrics.getMeter('kafka-otel') !== createNoopMeter()) return undefined
  const sdk = loadPackage('sdk-metrics')
  // Collecting takes promises, which `exit` has no time for. Collecting starts no request, so the loop stays empty.
  const collect = (): Promise<void> => provider.forceFlush().catch(() => {})
  const otlp = names.includes('otlp') ? new OtlpMetricExporter(destinationOf('metrics', options), collect) : undefined

  function readerOf(name: ExporterName): IMetricReader {
    if (name === 'prometheus') return prometheusReader()
    const exporter = name === 'otlp' ? otlp! : new sdk.ConsoleMetricExporter()
    const exportIntervalMillis = integerVariable('OTEL_METRIC_EXPORT_INTERVAL', 1) ?? 60_000
    const timeoutMillis = integerVariable('OTEL_METRIC_EXPORT_TIMEOUT', 1) ?? 30_000
    const exportTimeoutMillis = Math.min(timeoutMillis, exportIntervalMillis)
    return new sdk.PeriodicExportingMetricReader({ exporter, exportIntervalMillis, exportTimeoutMillis })
  }
  const provider = new sdk.MeterProvider({ resource, readers: names.map(readerOf).map(fitForKafka) })
  metrics.setGlobalMeterProvider(provider)
  if (names.some((name) => name !== 'prometheus')) process.on('beforeExit', () => void collect())
  if (otlp) {
    flushAtExit(otlp)
    debug(`metrics go to ${otlp.destination.shown} over ${otlp.destination.protocol}`)
  }
  return async (step, millis) => {
    const flushed = provider[step]().then(() => otlp?.queue.flush(millis, false))
    await within(millis, flushed)
    if (step === 'shutdown') otlp?.abandon('at shutdown')
  }
}

/** The SDK's limit of 2,000 series an instrument is passed by a consumer of as many partitions. */
const MAX_SERIES = 50_000

function fitForKafka(reader: IMetricReader): IMetricReader {
  const temporalityOf = reader.selectAggregationTemporality.bind(reader)
  reader.selectCardinalityLimit = () => MAX_SERIES
  // A cumulative gauge repeats its last value for ever, also for a partition that has left or a poll that has failed.
  reader.selectAggregationTemporality = (type) => (String(type) === 'OBSERVABLE_GAUGE' ? DELTA : temporalityOf(type))
  return reader
}

const USE_OTLP = 'For several processes on one host, set OTEL_METRICS_EXPORTER=otlp.'

function prometheusReader(): IMetricReader {
  const host = textVariable('OTEL_EXPORTER_PROMETHEUS_HOST') ?? 'localhost'
  const port = integerVariable('OTEL_EXPORTER_PROMETHEUS_PORT', 1) ?? 9464
  if ((require('node:cluster') as { isWorker: boolean }).isWorker) {
    warn(`the workers of a cluster share port ${port}, so each scrape reads another one's metrics. ${USE_OTLP}`)
  }
  debug(`metrics are served at ${host}:${port}/metrics`)
  return new (loadPackage('exporter-prometheus').PrometheusExporter)({ host, port }, (error) => {
    if (error) warn(`cannot serve metrics at ${host}:${port} (${error.message}). ${USE_OTLP}`)
  })
}
