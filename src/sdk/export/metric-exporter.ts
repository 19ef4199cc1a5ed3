import type { AggregationOption, MetricData, PushMetricExporter, ResourceMetrics } from '@opentelemetry/sdk-metrics'
import { warnOnce } from '../../support/report'
import type { Clock } from '../deadline'
import { choiceVariable } from '../environment'
import type { Exporter } from '../exit'
import { attempt, loadPackage } from '../sdk'
import { quotable } from './answer'
import type { Answer } from './answer'
import type { Destination } from './destination'
import { ExportQueue } from './queue'

export const DELTA = 0
const CUMULATIVE = 1
const GAUGE_POINTS = 2
const MIB = 1024 * 1024
const MAX_HELD_BYTES = 32 * MIB

/** One request's share of a collection. */
interface Part {
  metrics: ResourceMetrics
  body: Uint8Array
}

/** By preference, the instruments whose points are deltas. */
const DELTA_INSTRUMENTS = {
  cumulative: [] as string[],
  delta: ['COUNTER', 'OBSERVABLE_COUNTER', 'GAUGE', 'HISTOGRAM', 'OBSERVABLE_GAUGE'],
  lowmemory: ['COUNTER', 'HISTOGRAM'],
}

/** Hands each collection to the export queue at once, so that nothing of the SDK's waits for a collector. */
export class OtlpMetricExporter implements PushMetricExporter, Exporter {
  readonly unsentSpans = 0
  readonly queue: ExportQueue<Part>
  private heldBytes = 0
  private readonly serializer
  private readonly histograms = choiceVariable('OTEL_EXPORTER_OTLP_METRICS_DEFAULT_HISTOGRAM_AGGREGATION', [
    'explicit_bucket_histogram',
    'base2_exponential_bucket_histogram',
  ])
  private readonly preference =
    choiceVariable('OTEL_EXPORTER_OTLP_METRICS_TEMPORALITY_PREFERENCE', ['cumulative', 'delta', 'lowmemory']) ??
    'cumulative'

  constructor(
    readonly destination: Destination,
    readonly seal: () => Promise<void>,
    clock?: Clock,
  ) {
    const { JsonMetricsSerializer, ProtobufMetricsSerializer } = loadPackage('otlp-transformer')
    this.serializer = destination.protocol === 'http/json' ? JsonMetricsSerializer : ProtobufMetricsSerializer
    const settle = this.settle.bind(this)
    this.queue = new ExportQueue<Part>(
      destination,
      { name: 'metrics', isOrdered: true, bodyOf: ({ body }) => [body], settle },
      clock,
    )
  }

  export(metrics: ResourceMetrics, done: (result: { code: number }) => void): void {
    const { failure } = this.queue
    // A newer collection holds all that an older one did, except for deltas.
    this.queue.drop(false, (part) => {
      const isFull = this.heldBytes > MAX_HELD_BYTES
      if (isFull) this.warn('the export queue is full', 'queue')
      else if (failure === undefined || metricsIn(part.metrics).some(isDelta)) return false
      else this.warn(failure.why)
      this.heldBytes -= part.body.length
      return true
    })
    for (const part of this.partsOf(metrics)) this.queue.add(part)
    done({ code: 0 })
  }

  selectAggregation(type: string): AggregationOption {
    const { DEFAULT, EXPONENTIAL_HISTOGRAM } = loadPackage('sdk-metrics').AggregationType
    return type === 'HISTOGRAM' && this.histograms?.startsWith('base2')
      ? { type: EXPONENTIAL_HISTOGRAM }
      : { type: DEFAULT }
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

  private partsOf(metrics: ResourceMetrics): Part[] {
    const body = this.serializer.serializeRequest(metrics)!
    const halves = body.length < MIB ? [] : halvesOf(metrics)
    if (halves.length > 0) return halves.flatMap((half) => this.partsOf(half))
    this.heldBytes += body.length
    return [{ metrics, body }]
  }

  private settle({ metrics, body }: Part, answer: Answer): Part[] {
    this.heldBytes -= body.length
    const halves = answer.status === 'too-large' ? halvesOf(metrics) : []
    if (answer.status === 'accepted') {
      const partial = attempt(() => this.serializer.deserializeResponse(answer.body).partialSuccess)
      const [count, words] = [
        Number(partial?.rejectedDataPoints),
        quotable(partial?.errorMessage, this.destination.target),
      ]
      if (count > 0) this.warn(`it rejected ${count} of the points, saying "${words}"`, 'rejection')
    } else if (halves.length === 0) this.warn(answer.why)
    return halves.flatMap((half) => this.partsOf(half))
  }

  private warn(why: string, cause = 'failure'): void {
    warnOnce(`metrics ${cause}`, () => `cannot export metrics to ${this.destination.shown} (${why}).`)
  }
}

const metricsIn = ({ scopeMetrics }: ResourceMetrics): MetricData[] => scopeMetrics.flatMap(({ metrics }) => metrics)
const isDelta = (data: MetricData): boolean =>
  data.aggregationTemporality === DELTA && data.dataPointType !== GAUGE_POINTS

/** Each with every other point. None for a single point. */
function halvesOf(whole: ResourceMetrics): ResourceMetrics[] {
  const halves = [0, 1].map((side) => {
    let index = 0
    const halve = (data: MetricData): MetricData =>
      ({ ...data, dataPoints: data.dataPoints.filter(() => index++ % 2 === side) }) as MetricData
    const scopeMetrics = whole.scopeMetrics.map(({ scope, metrics }) => ({
      scope,
      metrics: metrics.map(halve).filter(({ dataPoints }) => dataPoints.length > 0),
    }))
    return { resource: whole.resource, scopeMetrics }
  })
  return metricsIn(halves[1]!).length > 0 ? halves : []
}
