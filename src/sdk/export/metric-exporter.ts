import type { PushMetricExporter, ResourceMetrics } from '@opentelemetry/sdk-metrics'
import { warnOnce } from '../../support/report'
import type { Clock } from '../deadline'
import { choiceVariable } from '../environment'
import type { Exporter } from '../exit'
import { loadPackage } from '../sdk'
import type { Destination } from './destination'
import { ExportQueue } from './queue'
import type { Answer } from './transport'

export const DELTA = 0
const CUMULATIVE = 1

/** By preference, the instruments whose points are deltas. */
const DELTA_INSTRUMENTS = {
  cumulative: [] as string[],
  delta: ['COUNTER', 'OBSERVABLE_COUNTER', 'GAUGE', 'HISTOGRAM', 'OBSERVABLE_GAUGE'],
  lowmemory: ['COUNTER', 'HISTOGRAM'],
}

/** Hands each collection to the export queue at once, so that nothing of the SDK's waits for a collector. */
export class OtlpMetricExporter implements PushMetricExporter, Exporter {
  readonly unsentSpans = 0
  readonly queue: ExportQueue<Uint8Array>
  private readonly preference =
    choiceVariable('OTEL_EXPORTER_OTLP_METRICS_TEMPORALITY_PREFERENCE', ['cumulative', 'delta', 'lowmemory']) ??
    'cumulative'

  constructor(
    readonly destination: Destination,
    readonly seal: () => Promise<void>,
    clock?: Clock,
  ) {
    const settle = (_: unknown, answer: Answer): void => void (answer.status === 'accepted' || this.warn(answer.why))
    this.queue = new ExportQueue<Uint8Array>(destination, { name: 'metrics', bodyOf: (body) => [body], settle }, clock)
  }

  export(metrics: ResourceMetrics, done: (result: { code: number }) => void): void {
    const { JsonMetricsSerializer, ProtobufMetricsSerializer } = loadPackage('otlp-transformer')
    const serializer = this.destination.protocol === 'http/json' ? JsonMetricsSerializer : ProtobufMetricsSerializer
    // Only the newest collection waits out an outage. Its cumulative points hold all that the older ones did.
    if (this.queue.failure !== undefined && this.queue.drop(false).length > 0) this.warn(this.queue.failure.why)
    this.queue.add(serializer.serializeRequest(metrics)!)
    done({ code: 0 })
  }

  selectAggregationTemporality(type: string): number {
    return DELTA_INSTRUMENTS[this.preference].includes(type) ? DELTA : CUMULATIVE
  }

  abandon(when: string): void {
    const why = this.queue.failure?.why ?? `no answer ${when}`
    if (this.queue.drop(true).length > 0) this.warn(why)
  }

  async forceFlush(): Promise<void> {}

  async shutdown(): Promise<void> {}

  private warn(why: string): void {
    warnOnce('metrics', () => `cannot export metrics to ${this.destination.shown} (${why}).`)
  }
}
