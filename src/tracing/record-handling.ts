import type { Link, Span } from '@opentelemetry/api'
import { EMPTY_CONTEXT, isSuppressed, RecordContext, suppress, validSpanContextOf } from './context'
import type { DeliveredBatch, Delivery } from './context'
import type { ConsumerHealth } from './health/consumer-health'
import type { RunningHandler, Work } from './health/position'
import { noteCounted, receiptOf } from './health/receipts'
import type { Receipt } from './health/receipts'
import { metersOf } from './meters'
import type { Meters } from './meters'
import type { Failure, Outcome } from './failure'
import type { Cause } from './headers/cause'
import type { ResolvedOptions } from './options'
import type { ConsumedRecord } from '../payloads/record'
import type { ClientIdentity, Settings } from './settings'
import type { ExtractedContext } from './headers/verdict'
import { readContext, recordContextOf } from './headers/read'
import { causeOf } from './headers/lineage'
import type { Arrival } from './headers/lineage'
import { oldest, pipelineOriginIn } from './headers/pipeline-origin'
import type { PipelineOrigin } from './headers/pipeline-origin'
import { annotateArrival, annotateContent, annotateOffset, annotateVerdict, attributesOf } from './attributes'
import type { OperationAttributes } from './attributes'
import { keeping, startLate } from './late-spans'
import { annotate, endSpan, setAttribute, shown, startSpan } from './spans'
import { ATTR } from './attribute-names'
import { performance } from '../support/globals'
import { CONSUMER, INTERNAL } from '../support/otel-api'
import { reportFailure, warnOnce } from '../support/report'
import { relationOf, reportContextProblem, shouldTrace, startAttributes } from './hooks'
import type { Operation } from './operation'

/** One run of a handler, over a record or a batch. */
export class Processing implements Delivery, Operation, RunningHandler {
  options: ResolvedOptions
  readonly identity: ClientIdentity
  context = EMPTY_CONTEXT
  record: ConsumedRecord | undefined = undefined
  extracted: ExtractedContext | undefined = undefined
  span: Span | undefined = undefined
  dealtWith: Failure | undefined = undefined
  outcome: Outcome | undefined = undefined
  /** Of each record that has one. */
  pipelineOrigins: PipelineOrigin[] | undefined = undefined
  cause: Cause | undefined = undefined
  /** The handler inside which this one runs, and which an error from this one passes through. */
  outer: Delivery | undefined = undefined
  /** One entry for each run of a partition's records, where their consumer is known. */
  readonly work: Work[] = []
  /** Of a batch. Cleared at the end, as `record` is. */
  batchRecords: readonly ConsumedRecord[] = []
  private parent = EMPTY_CONTEXT
  private oldestOrigin: PipelineOrigin | undefined = undefined
  private readonly startedAt: number

  constructor(
    settings: Settings,
    private readonly consumer: ConsumerHealth | undefined,
    readonly batch: DeliveredBatch | undefined,
    private readonly attributes: OperationAttributes,
    private readonly meters: Meters | undefined,
    private readonly records: number,
  ) {
    this.options = settings.options
    this.identity = settings.identity
    this.startedAt = meters === undefined && !this.options.keepFailures ? 0 : performance.now()
  }

  get pipelineOrigin(): PipelineOrigin | undefined {
    return this.pipelineOrigins && (this.oldestOrigin ??= oldest(this.pipelineOrigins))
  }

  /** Holds the consumer's progress back at the record until this ends. */
  hold(record: ConsumedRecord): void {
    const { consumer } = this
    if (consumer === undefined) return
    const place = consumer.progress.of(record)
    const offset = Number(record.offset)
    const run = this.work.at(-1)
    if (run?.place === place && offset > run.last) run.last = offset
    else this.work.push(consumer.begin(place, offset, record.timestamp, this))
  }

  get traceId(): string | undefined {
    return validSpanContextOf(this.context)?.traceId
  }

  /** For a batch, that of its first record. */
  annotateDelivery(span: Span): void {
    const [work] = this.work
    const delivery = work?.place.deliveriesOf(Math.min(work.first, work.last)) ?? 1
    if (delivery > 1) setAttribute(span, ATTR.delivery, delivery)
  }

  markStuck({ place, first, last }: Work, message: string): void {
    const { options } = this
    const failure = { type: 'HANDLER_STUCK', message }
    const late = this.startLate()
    const above = late ?? this.span
    if (!above?.isRecording()) return
    const { atStart } = attributesOf(this, 'process', place.topic, place.partition)
    const { [ATTR.operationName]: _name, [ATTR.operationType]: _type, ...attributes } = atStart
    const parent = late ? keeping(late) : EMPTY_CONTEXT.withSpan(above)
    const span = startSpan(this, `stuck ${place.topic}`, { kind: INTERNAL, attributes }, parent)
    annotate(span, annotateOffset, options, String(Math.min(first, last)))
    if (this.record !== undefined) annotate(span, annotateContent, options, this.record)
    this.annotateDelivery(span)
    endSpan(span, options, failure)
    if (late !== undefined) endSpan(late, options, failure)
  }

  /** Under `keepFailures`, a span in place of this run's own where that is not sampled. */
  private startLate(): Span | undefined {
    const { options, attributes, record, span } = this
    if (!options.keepFailures || span === undefined) return undefined
    const startTime = new Date(Date.now() - (this.startedAt && performance.now() - this.startedAt))
    const start = {
      kind: CONSUMER,
      attributes: startAttributes(options, attributes, record?.original.message),
      startTime,
    }
    const late = startLate(this, attributes.spanName, start, span, this.parent.span)
    if (!late?.isRecording()) return undefined
    if (record !== undefined) annotateArrival(late, options, record, startTime.getTime())
    if (record !== undefined) annotateContent(late, options, record)
    if (this.outcome !== undefined) late.setAttribute(ATTR.recordOutcome, this.outcome)
    this.annotateDelivery(late)
    return late
  }

  /** A stream does not wait for its listeners, so any number of them may be running. */
  hasRoomForSpan(): boolean {
    const { maxOpenSpans } = this.options
    if (this.consumer === undefined || this.consumer.openSpans < maxOpenSpans) return true
    warnOnce(
      'open spans',
      () =>
        `${maxOpenSpans} handlers of one consumer are running at once, so further records get no span. They keep ` +
        'their trace and are counted. Pause the stream while handlers pile up, or raise maxOpenSpans.',
    )
    return false
  }

  /** Under `lineage`, once the span has started. */
  noteCause(parent: RecordContext, arrivals: readonly Arrival[], continues: boolean): void {
    this.cause = causeOf(this, arrivals, validSpanContextOf(parent.withSpan(this.span ?? parent.span)), continues)
  }

  /** Completes the start: the context has this run's span, or the span of `parent` where it has none. */
  under(parent: RecordContext): this {
    if (this.span !== undefined && this.consumer !== undefined) this.consumer.openSpans++
    this.parent = parent
    this.context = new RecordContext(parent.base, this.span ?? parent.span, parent.arrived, this)
    return this
  }

  end(thrown?: Failure): void {
    const { span, record, options, outer, consumer } = this
    for (const work of this.work) consumer!.end(work, thrown)
    // A rebalance travels through a handler as an exception, and is no fault of the handler's.
    let failure = thrown === undefined || thrown.kind === 'rebalance' ? this.dealtWith : thrown
    if (failure && span) failure = shown(failure, options, span, record ? [record] : this.batchRecords)
    if (failure !== undefined && outer?.options.captureErrorMessage && !options.captureErrorMessage) {
      outer.options = { ...outer.options, captureErrorMessage: false }
    }
    if (span !== undefined) {
      if (consumer !== undefined) consumer.openSpans--
      // Only now, since an attribute cannot be taken back, and the handler may have brought options of its own.
      if (record !== undefined) annotate(span, annotateContent, options, record)
      endSpan(span, options, failure)
    }
    try {
      const late = failure && this.startLate()
      if (late) endSpan(late, options, failure)
    } catch (error) {
      reportFailure('keeping a failure', error)
    }
    this.record = this.outer = this.dealtWith = undefined
    this.batchRecords = []
    try {
      this.meters?.processed(this.attributes, this.records, this.startedAt, failure?.type)
      if (this.pipelineOrigins !== undefined) this.meters?.aged(this.attributes, this.pipelineOrigins)
    } catch (error) {
      reportFailure('measuring a handler', error)
    }
  }
}

/** Without it Jaeger merges the parent and the link into one FOLLOWS_FROM reference. */
const CHILD_OF = { [ATTR.referenceType]: 'child_of' }

/**
 * Starts the record's `process` span.
 * `caller` is the context of an application that asked for the span; a client's own delivery has none.
 */
export function startProcessRecord(
  settings: Settings,
  record: ConsumedRecord,
  caller?: RecordContext,
  receipt: Receipt = receiptOf(record, caller?.delivery),
): Processing {
  const { options } = settings
  const { topic, headers } = record
  const { consumer, countedUnder } = receipt
  const isCounted = countedUnder !== undefined && countedUnder.meterProvider === options.meterProvider
  const meters = isCounted ? undefined : metersOf(options)
  const attributes = attributesOf(settings, 'process', topic, record.partition)
  const processing = new Processing(settings, consumer, caller?.delivery?.batch, attributes, meters, 1)
  processing.record = record
  processing.outer = caller?.delivery
  processing.hold(record)

  let parent = EMPTY_CONTEXT
  try {
    if (countedUnder === undefined) noteCounted(record, receipt, options)
    const extracted = (processing.extracted = readContext(headers, options))
    parent = recordContextOf(extracted, headers, options)
    if (caller !== undefined && isSuppressed(caller)) parent = suppress(parent)
    const asChild = relationOf(options, topic) === 'child'
    if (!asChild) parent = parent.withSpan(undefined)
    reportContextProblem(options, extracted.trace, record, countedUnder)
    const pipelineOrigin = options.pipeline ? pipelineOriginIn(headers) : undefined
    if (pipelineOrigin !== undefined) processing.pipelineOrigins = [pipelineOrigin]

    let now: number | undefined
    if (shouldTrace(options, topic) && processing.hasRoomForSpan()) {
      const start = {
        kind: CONSUMER,
        attributes: startAttributes(options, attributes, record.original.message),
        links: linksOf(parent, asChild, options, caller),
      }
      const span = (processing.span = startSpan(settings, attributes.spanName, start, parent))
      if (span.isRecording()) {
        annotateArrival(span, options, record, (now = Date.now()))
        annotateVerdict(span, extracted.trace)
        processing.annotateDelivery(span)
      }
    }
    if (options.lineage) processing.noteCause(parent, [{ record, parent: parent.arrived }], asChild)
    meters?.arrived(attributes, record.timestamp, extracted.trace, now ?? Date.now())
  } catch (error) {
    reportFailure('tracing a record', error)
  }
  return processing.under(parent)
}

function linksOf(
  { arrived }: RecordContext,
  asChild: boolean,
  { detail }: ResolvedOptions,
  caller: RecordContext | undefined,
): Link[] {
  const isLinked = arrived !== undefined && (!asChild || detail === 'full')
  const links: Link[] = isLinked ? [{ context: arrived, attributes: asChild ? CHILD_OF : undefined }] : []
  const active = caller && validSpanContextOf(caller)
  if (active !== undefined && active.spanId !== arrived?.spanId) links.push({ context: active })
  return links
}
