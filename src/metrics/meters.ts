import { performance } from 'node:perf_hooks'
import { createNoopMeter } from '@opentelemetry/api'
import type { Attributes, Histogram, Meter, MeterProvider } from '@opentelemetry/api'
import { timestampOf } from '../model/metadata'
import type { KafkaMessage } from '../model/record'
import { reportFailure } from '../support/report'
import type { IncomingTrace } from '../model/verdict'
import { ATTR, INSTRUMENTATION_NAME, INSTRUMENTATION_VERSION } from '../spans/names'
import { Series } from './series'
import type { Site } from '../spans/site'
import { Tally } from './tally'

const DURATION_BUCKETS = [0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10]
const QUEUE_TIME_BUCKETS = [
  0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300, 900, 3600, 21600, 86400,
]

/** The six instruments. Its methods may throw; callers guard them. */
export class Meters {
  private readonly sent: Tally
  private readonly consumed: Tally
  private readonly verdicts: Tally
  private readonly operationDuration: Histogram
  private readonly processDuration: Histogram
  private readonly queueTime: Histogram

  constructor(meter: Meter) {
    const counter = (name: string, description: string): Tally =>
      new Tally(meter.createCounter(name, { description, unit: '{message}' }))
    const seconds = (name: string, description: string, explicitBucketBoundaries = DURATION_BUCKETS): Histogram =>
      meter.createHistogram(name, { description, unit: 's', advice: { explicitBucketBoundaries } })

    this.sent = counter('messaging.client.sent.messages', 'Records handed to the client for sending')
    this.consumed = counter('messaging.client.consumed.messages', 'Records delivered to the application')
    this.verdicts = counter('kafka_otel.context.verdicts', 'Delivered records, by what became of their trace context')
    this.operationDuration = seconds('messaging.client.operation.duration', 'Duration of a send or a commit')
    this.processDuration = seconds('messaging.process.duration', 'Duration of a handler')
    this.queueTime = seconds('kafka_otel.record.queue_time', 'From record timestamp to delivery', QUEUE_TIME_BUCKETS)

    // The SDK runs callbacks before it reads the counters, so each collection is exact. The gauge never has a value.
    meter.createObservableGauge('kafka_otel.flush').addCallback(() => {
      for (const tally of [this.sent, this.consumed, this.verdicts]) tally.flush()
    })
  }

  arrived(site: Site, message: KafkaMessage, trace: IncomingTrace, now: number): void {
    const series = seriesOf(site)
    this.verdicts.add(1, series.verdict(trace))
    const timestamp = timestampOf(message)
    if (timestamp !== null) this.queueTime.record(Math.max(0, now - timestamp) / 1000, series.arrivals)
  }

  processed(site: Site, records: number, startedAt: number, errorType: string | undefined): void {
    const attributes = withErrorType(seriesOf(site).messages, errorType)
    this.consumed.add(records, attributes)
    this.processDuration.record(secondsSince(startedAt), attributes)
  }

  called(site: Site, startedAt: number, errorType: string | undefined): void {
    this.operationDuration.record(secondsSince(startedAt), withErrorType(seriesOf(site).calls, errorType))
  }

  countSent(site: Site, records: number, errorType: string | undefined): void {
    this.sent.add(records, withErrorType(seriesOf(site).messages, errorType))
  }
}

function seriesOf(site: Site): Series {
  return (site.series ??= new Series(site.attributes))
}

function withErrorType(attributes: Attributes, errorType: string | undefined): Attributes {
  return errorType === undefined ? attributes : { ...attributes, [ATTR.errorType]: errorType }
}

function secondsSince(startedAt: number): number {
  return (performance.now() - startedAt) / 1000
}

const byProvider = new WeakMap<MeterProvider, Meters | undefined>()

/** Undefined for the no-op provider and for one that fails, so that callers can skip the work. */
export function metersOf(provider: MeterProvider): Meters | undefined {
  if (!byProvider.has(provider)) {
    byProvider.set(provider, undefined)
    try {
      const meter = provider.getMeter(INSTRUMENTATION_NAME, INSTRUMENTATION_VERSION)
      if (meter !== createNoopMeter()) byProvider.set(provider, new Meters(meter))
    } catch (error) {
      reportFailure('creating the metric instruments', error)
    }
  }
  return byProvider.get(provider)
}
