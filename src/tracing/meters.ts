import { createNoopMeter } from '@opentelemetry/api'
import type { Attributes, Counter, Histogram, Meter, MeterProvider } from '@opentelemetry/api'
import type { ConsumedRecord, TopicPartition } from '../payloads/record'
import { reportFailure } from '../support/report'
import { PACKAGE_NAME, PACKAGE_VERSION } from '../support/version'
import { ATTR } from './attribute-names'
import type { OperationAttributes } from './attributes'
import type { Outcome } from './failure'
import type { PipelineOrigin } from './headers/pipeline-origin'
import type { IncomingTrace } from './headers/verdict'
import { partitionAttributes } from './health/lag-gauges'
import { Tally } from './tally'

export type ConsumerEvent = 'join' | 'rebalance' | 'crash'

const DURATION_BUCKETS = [0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10]
const QUEUE_TIME_BUCKETS = [
  0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300, 900, 3600, 21600, 86400,
]

/** Origins come from other services' headers, so only this many become series. */
const MAX_ORIGINS = 64

/** The instruments. Its methods may throw; callers guard them. */
export class Meters {
  private readonly sentCount: Tally
  private readonly consumedCount: Tally
  private readonly verdicts: Tally
  private readonly operationDuration: Histogram
  private readonly processDuration: Histogram
  private readonly queueTime: Histogram
  private readonly pipelineAge: Histogram
  private readonly outcomes: Counter
  private readonly events: Counter
  private readonly byPartition: Record<'redeliveries' | 'lost', Counter>
  private readonly origins = new Set<string>()

  constructor(readonly meter: Meter) {
    const counter = (name: string, description: string): Tally =>
      new Tally(meter.createCounter(name, { description, unit: '{message}' }))
    const seconds = (name: string, description: string, explicitBucketBoundaries = DURATION_BUCKETS): Histogram =>
      meter.createHistogram(name, { description, unit: 's', advice: { explicitBucketBoundaries } })

    this.sentCount = counter('messaging.client.sent.messages', 'Records handed to the client for sending')
    this.consumedCount = counter('messaging.client.consumed.messages', 'Records delivered to the application')
    this.verdicts = counter('kafka_otel.context.verdicts', 'Delivered records, by what became of their trace context')
    this.operationDuration = seconds('messaging.client.operation.duration', 'Duration of a send or a commit')
    this.processDuration = seconds('messaging.process.duration', 'Duration of a handler')
    this.queueTime = seconds('kafka_otel.record.queue_time', 'From record timestamp to delivery', QUEUE_TIME_BUCKETS)
    this.pipelineAge = seconds(
      'kafka_otel.pipeline.age',
      "From a chain's first send to a handler's end",
      QUEUE_TIME_BUCKETS,
    )
    this.outcomes = meter.createCounter('kafka_otel.record.outcomes', {
      description: 'Records that failed and were skipped, handled, retried or dead-lettered',
      unit: '{message}',
    })
    this.events = meter.createCounter('kafka_otel.consumer.events', {
      description: 'Joins, rebalances and crashes',
      unit: '{event}',
    })
    const offsets = (name: string, description: string): Counter =>
      meter.createCounter(`kafka_otel.record.${name}`, { description, unit: '{message}' })
    this.byPartition = {
      redeliveries: offsets('redeliveries', 'Deliveries of a record that this process has had before'),
      lost: offsets('lost', 'Offsets that retention removed before this consumer read them'),
    }

    // The SDK runs callbacks before it reads the counters, so each collection is exact. The gauge never has a value.
    meter.createObservableGauge('kafka_otel.flush').addCallback(() => {
      for (const tally of [this.sentCount, this.consumedCount, this.verdicts]) tally.flush()
    })
  }

  consumed(
    operation: OperationAttributes,
    { timestamp }: ConsumedRecord,
    trace: IncomingTrace,
    arrivedAt: number,
    errorType: string | undefined,
  ): void {
    const attributes = metricAttributesOf(operation)
    this.consumedCount.add(1, attributes.messagesWith(errorType))
    this.verdicts.add(1, attributes.verdict(trace))
    if (timestamp !== null) this.queueTime.record(Math.max(0, arrivedAt - timestamp) / 1000, attributes.arrivals)
  }

  processed(operation: OperationAttributes, millis: number, errorType: string | undefined): void {
    this.processDuration.record(millis / 1000, metricAttributesOf(operation).messagesWith(errorType))
  }

  aged(operation: OperationAttributes, { topic, sentAt }: PipelineOrigin): void {
    if (this.origins.size < MAX_ORIGINS) this.origins.add(topic)
    const attributes = metricAttributesOf(operation).age(this.origins.has(topic) ? topic : '_OTHER')
    this.pipelineAge.record(Math.max(0, Date.now() - sentAt) / 1000, attributes)
  }

  dealtWith(operation: OperationAttributes, outcome: Outcome, errorType: string): void {
    const { arrivals } = metricAttributesOf(operation)
    this.outcomes.add(1, { ...arrivals, [ATTR.recordOutcome]: outcome, [ATTR.errorType]: errorType })
  }

  countEvent(group: string | undefined, event: ConsumerEvent, reason: string): void {
    this.events.add(1, {
      ...(group && { [ATTR.group]: group }),
      [ATTR.consumerEvent]: event,
      [ATTR.consumerReason]: reason,
    })
  }

  countAt(name: 'redeliveries' | 'lost', group: string | undefined, place: TopicPartition, count: number): void {
    this.byPartition[name].add(count, partitionAttributes(group, place))
  }

  called(operation: OperationAttributes, millis: number, errorType: string | undefined): void {
    this.operationDuration.record(millis / 1000, withErrorType(metricAttributesOf(operation).calls, errorType))
  }

  sent(operation: OperationAttributes, records: number, errorType: string | undefined): void {
    this.sentCount.add(records, metricAttributesOf(operation).messagesWith(errorType))
  }
}

const byProvider = new WeakMap<MeterProvider, Meters | null>()

/** Undefined for the no-op provider and for one that fails, so that callers can skip the work. */
export function metersOf(provider: MeterProvider): Meters | undefined {
  let meters = byProvider.get(provider)
  if (meters === undefined) byProvider.set(provider, (meters = createMeters(provider)))
  return meters ?? undefined
}

function createMeters(provider: MeterProvider): Meters | null {
  try {
    const meter = provider.getMeter(PACKAGE_NAME, PACKAGE_VERSION)
    return meter === createNoopMeter() ? null : new Meters(meter)
  } catch (error) {
    reportFailure('creating the metric instruments', error)
    return null
  }
}

/** The attribute sets of one operation's metrics, each made once. */
export class MetricAttributes {
  readonly calls: Attributes
  /** The conventions give the operation's type on `messaging.client.operation.duration` alone. */
  private readonly messages: Attributes
  readonly arrivals: Attributes
  private readonly verdicts = new Map<string, Attributes>()
  private readonly ages = new Map<string, Attributes>()

  constructor(atStart: Attributes) {
    // The server is whichever broker answered first, so it would split a series by chance at each restart.
    const { [ATTR.serverAddress]: _address, [ATTR.serverPort]: _port, ...calls } = atStart
    const { [ATTR.operationType]: _type, ...messages } = calls
    this.calls = sorted(calls)
    this.messages = sorted(messages)
    this.arrivals = {}
    for (const name of [ATTR.destination, ATTR.group]) if (name in calls) this.arrivals[name] = calls[name]
  }

  messagesWith(errorType: string | undefined): Attributes {
    return withErrorType(this.messages, errorType)
  }

  age(origin: string): Attributes {
    let attributes = this.ages.get(origin)
    if (attributes === undefined)
      this.ages.set(origin, (attributes = sorted({ ...this.arrivals, [ATTR.pipelineOrigin]: origin })))
    return attributes
  }

  /** With the reason that weighs most only, so that the counter adds up to the records. */
  verdict({ status, reasons }: IncomingTrace): Attributes {
    const reason = reasons.at(-1)
    const key = reason === undefined ? status : `${status} ${reason}`
    let attributes = this.verdicts.get(key)
    if (attributes === undefined) {
      attributes = { ...this.arrivals, [ATTR.contextStatus]: status, ...(reason && { [ATTR.contextReason]: reason }) }
      this.verdicts.set(key, attributes)
    }
    return attributes
  }
}

/** The SDK sorts the names at each measurement, which is quickest when they are in order. */
function sorted(attributes: Attributes): Attributes {
  return Object.fromEntries(Object.entries(attributes).sort(([a], [b]) => (a < b ? -1 : 1)))
}

function metricAttributesOf(operation: OperationAttributes): MetricAttributes {
  return (operation.ofMetrics ??= new MetricAttributes(operation.atStart))
}

function withErrorType(attributes: Attributes, errorType: string | undefined): Attributes {
  return errorType === undefined ? attributes : { ...attributes, [ATTR.errorType]: errorType }
}
