import type { Resource } from '@opentelemetry/resources'
import type { IMetricReader, MeterProvider, PushMetricExporter } from '@opentelemetry/sdk-metrics'
import { warn, warnOnce } from '../support/report'
import { debug, integerVariable, namesVariable, textVariable } from './environment'
import { runInBackground } from './export/background'
import { destinationOf } from './export/destination'
import type { Destination, OtlpOptions, OtlpProtocol } from './export/destination'
import { loadPackage } from './sdk'

type ExporterName = 'otlp' | 'prometheus' | 'console'

export interface Metering {
  provider: MeterProvider
  /** Breaks off the exports that are under way. */
  interrupt(): void
}

const OTLP_EXPORTERS = {
  'http/json': 'exporter-metrics-otlp-http',
  'http/protobuf': 'exporter-metrics-otlp-proto',
  grpc: 'exporter-metrics-otlp-grpc',
} as const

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
  let interrupt = (): void => {}

  function readerOf(name: ExporterName): IMetricReader {
    if (name === 'prometheus') return prometheusReader()
    let exporter: PushMetricExporter = new sdk.ConsoleMetricExporter()
    if (name === 'otlp') {
      exporter = otlpExporter(destinationOf('metrics', options, protocol))
      interrupt = runInBackground(Reflect.get(exporter, '_delegate') ?? {})
    }
    const exportIntervalMillis = integerVariable('OTEL_METRIC_EXPORT_INTERVAL', 1) ?? 60_000
    const exportTimeoutMillis = Math.min(
      integerVariable('OTEL_METRIC_EXPORT_TIMEOUT', 1) ?? 30_000,
      exportIntervalMillis,
    )
    return new sdk.PeriodicExportingMetricReader({ exporter, exportIntervalMillis, exportTimeoutMillis })
  }
  return {
    provider: new sdk.MeterProvider({ resource, readers: names.map(readerOf).map(fitForKafka) }),
    interrupt: () => interrupt(),
  }
}

/** The SDK's limit of 2,000 series an instrument is passed by a consumer of as many partitions. */
const MAX_SERIES = 50_000
const DELTA = 0

function fitForKafka(reader: IMetricReader): IMetricReader {
  const temporalityOf = reader.selectAggregationTemporality.bind(reader)
  reader.selectCardinalityLimit = () => MAX_SERIES
  // A cumulative gauge repeats its last value for ever, also for a partition that has left or a poll that has failed.
  reader.selectAggregationTemporality = (type) => (String(type) === 'OBSERVABLE_GAUGE' ? DELTA : temporalityOf(type))
  return reader
}

function otlpExporter({ protocol, url, timeoutMillis, shown }: Destination): PushMetricExporter {
  const exporter = new (loadPackage(OTLP_EXPORTERS[protocol]).OTLPMetricExporter)({ url, timeoutMillis })
  const send = exporter.export.bind(exporter)
  // The SDK tells only diag of a failed export.
  exporter.export = (metrics, done) =>
    send(metrics, (result) => {
      if (result.code !== 0) warnOnce('metrics', () => `cannot export metrics to ${shown} (${result.error?.message}).`)
      done(result)
    })
  debug(`metrics go to ${shown} over ${protocol}`)
  return exporter
}

function prometheusReader(): IMetricReader {
  const host = textVariable('OTEL_EXPORTER_PROMETHEUS_HOST') ?? 'localhost'
  const port = integerVariable('OTEL_EXPORTER_PROMETHEUS_PORT', 1) ?? 9464
  debug(`metrics are served at ${host}:${port}/metrics`)
  return new (loadPackage('exporter-prometheus').PrometheusExporter)({ host, port }, (error) => {
    if (error) warn(`cannot serve metrics at ${host}:${port} (${error.message}).`)
  })
}
