import type { Resource } from '@opentelemetry/resources'
import type { IMetricReader, MeterProvider, PushMetricExporter } from '@opentelemetry/sdk-metrics'
import { warn } from '../support/report'
import { debug, integerVariable, namesVariable, textVariable } from './environment'
import { flushAtExit } from './exit'
import { destinationOf } from './export/destination'
import type { OtlpOptions, OtlpProtocol } from './export/destination'
import { DELTA, OtlpMetricExporter } from './export/metric-exporter'
import { loadPackage } from './sdk'

type ExporterName = 'otlp' | 'prometheus' | 'console'

export interface Metering {
  provider: MeterProvider
  otlp: OtlpMetricExporter | undefined
}

/** None unless asked for, since Jaeger takes no metrics. */
export function metricExporterNames(option: boolean | undefined): ExporterName[] {
  if (option === false) return []
  const names = namesVariable('OTEL_METRICS_EXPORTER', ['otlp', 'prometheus', 'console', 'none'])
  if (names === undefined || names.includes('none')) return option ? ['otlp'] : []
  return names as ExporterName[]
}

export function createMetering(
  names: ExporterName[],
  resource: Resource,
  options: OtlpOptions,
  protocol: OtlpProtocol,
): Metering {
  const sdk = loadPackage('sdk-metrics')
  let otlp: OtlpMetricExporter | undefined

  function readerOf(name: ExporterName): IMetricReader {
    if (name === 'prometheus') return prometheusReader()
    let exporter: PushMetricExporter = new sdk.ConsoleMetricExporter()
    if (name === 'otlp') {
      exporter = otlp = new OtlpMetricExporter(destinationOf('metrics', options, protocol), collect)
      flushAtExit(otlp)
      debug(`metrics go to ${otlp.destination.shown} over ${otlp.destination.protocol}`)
    }
    const exportIntervalMillis = integerVariable('OTEL_METRIC_EXPORT_INTERVAL', 1) ?? 60_000
    const exportTimeoutMillis = Math.min(
      integerVariable('OTEL_METRIC_EXPORT_TIMEOUT', 1) ?? 30_000,
      exportIntervalMillis,
    )
    return new sdk.PeriodicExportingMetricReader({ exporter, exportIntervalMillis, exportTimeoutMillis })
  }
  // Collecting takes promises, which `exit` has no time for. It starts no request, so the loop stays empty.
  const collect = (): Promise<void> => provider.forceFlush().catch(() => {})
  const provider = new sdk.MeterProvider({ resource, readers: names.map(readerOf).map(fitForKafka) })
  if (names.some((name) => name !== 'prometheus')) process.on('beforeExit', () => void collect())
  return { provider, otlp }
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
