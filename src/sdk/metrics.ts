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

const MAX_WORKERS = 256

/** The workers of a cluster would share a port and answer its scrapes in turn, so each takes the next free one. */
function prometheusReader(): IMetricReader {
  const host = textVariable('OTEL_EXPORTER_PROMETHEUS_HOST') ?? 'localhost'
  let port = integerVariable('OTEL_EXPORTER_PROMETHEUS_PORT', 1) ?? 9464
  const { isWorker } = require('node:cluster') as { isWorker: boolean }
  const lastPort = isWorker ? Math.min(port + MAX_WORKERS, 65_535) : port
  const reader = new (loadPackage('exporter-prometheus').PrometheusExporter)({ preventServerStart: true })
  const server = (require('node:http') as typeof import('node:http')).createServer((request, response) => {
    if (request.url?.split('?')[0] === '/metrics') reader.getMetricsRequestHandler(request, response)
    else response.writeHead(404).end()
  })
  server.on('connection', (socket) => socket.unref())
  server.on('listening', () => debug(`metrics are served at ${host}:${port}/metrics`))
  server.on('error', (error: NodeJS.ErrnoException) => {
    if (error.code === 'EADDRINUSE' && port < lastPort)
      return void server.listen({ host, port: ++port, exclusive: true })
    const cure = 'For several processes on one host, set OTEL_METRICS_EXPORTER=otlp.'
    warn(`cannot serve metrics at ${host}:${port} (${error.message}). ${cure}`)
  })
  server.listen({ host, port, exclusive: true }).unref()
  reader.stopServer = async () => void server.close()
  return reader
}
