import type { Context, Span } from '@opentelemetry/api'
import { keyOf } from '../payloads/record'
import type { ConsumedRecord, TopicPartition } from '../payloads/record'
import { CONSUMER } from '../support/otel-api'
import { reportFailure } from '../support/report'
import { watchArray } from './array-turns'
import { ATTR } from './attribute-names'
import { annotateVerdict, startAttributes } from './attributes'
import { BatchRecord } from './batch-record'
import { EMPTY_CONTEXT, isSuppressed, RecordContext, suppress, validSpanContextOf } from './context'
import { isFault } from './failure'
import type { Failure } from './failure'
import { counted, Handling } from './handling'
import { causeOf } from './headers/lineage'
import { oldest, pipelineOriginIn } from './headers/pipeline-origin'
import { readContext } from './headers/read'
import type { ExtractedContext, IncomingTrace } from './headers/verdict'
import { LinkSet } from './links'
import { Origins } from './origins'
import type { Partition } from './partition'
import { reportContextProblem } from './record-handling'
import type { RecordHandling } from './record-handling'
import type { TracedClient } from './traced-client'

const SEVERITY: Record<IncomingTrace['status'], number> = { valid: 0, absent: 1, repaired: 2, invalid: 3 }

export interface BatchSource {
  /** The context of an application that asked for the span. */
  caller?: RecordContext
  /** For a record that has been counted already, and so has had its own span. */
  countedUnder?(record: ConsumedRecord): TracedClient | undefined
  /** The client's own array, whose loops and callbacks are to run in each record's span. */
  messages?: readonly unknown[]
}

/**
 * The work on several records. Its `process` span is the root of a new trace, and links to the context of each record.
 * Each record has a span of its own too. A client's batch of one has only that.
 */
export class BatchHandling extends Handling {
  readonly record = undefined
  context = EMPTY_CONTEXT
  /** How many turns of its records are under way. */
  private turns = 0
  private endsWhenIdle = false
  /** Ends the turns of loops that have been left standing. */
  readonly atEnd: (() => void)[] = []
  /** In order. Those before `settled` have been given their end. */
  private own: BatchRecord[] = []
  private settled = 0
  private only: BatchRecord | undefined = undefined
  private resolved = -1
  private byPlace: Map<string, BatchRecord> | undefined = undefined
  /** The record at which a loop was left, and whether a failure of the batch now would be that record's. */
  private leftAt: { record: BatchRecord; isSuspect: boolean } | undefined = undefined

  /** `partition` is the one that the records share. */
  constructor(client: TracedClient, partition: Partition, records: readonly ConsumedRecord[], source: BatchSource) {
    const { caller, messages } = source
    super(client, partition, records, caller?.handling)
    const parent = caller && isSuppressed(caller) ? suppress(EMPTY_CONTEXT) : EMPTY_CONTEXT
    try {
      const contexts = records.map((record) => this.admit(record, source))
      const isWatched = messages !== undefined && client.options.recordSpans
      this.times = this.own[0]?.times ?? 1
      this.only = isWatched && records.length === 1 ? this.own[0] : undefined
      if (this.only === undefined) this.start(parent, contexts)
      if (client.options.recordSpans) this.origins = new Origins(this.own)
      if (isWatched) watchArray(messages, this, this.origins!)
    } catch (error) {
      reportFailure('tracing a batch', error)
    }
    this.context = new RecordContext(parent.base, this.span, undefined, this)
    this.only?.enter()
  }

  /** What the handler runs in. */
  override get entry(): Context {
    return this.only?.entry ?? this.context
  }

  /** The application has finished the records up to this offset. Those that have had their turn end now. */
  resolve(offset: number): void {
    this.resolved = Math.max(this.resolved, offset)
    for (let next; (next = this.own[this.settled])?.hasHadTurn && this.isResolved(next); this.settled++)
      this.settle(next)
  }

  /** Ends once no turn is under way. Behind `promisify`, a loop starts only after the client's callback has returned. */
  endWhenIdle(): void {
    this.endsWhenIdle = true
    setImmediate(() => this.turns > Number(this.only !== undefined) || this.end())
  }

  countTurns(change: 1 | -1): void {
    this.turns += change
    if (this.endsWhenIdle && change < 0 && !this.isOver) this.endWhenIdle()
  }

  /** A loop is not told why it is left. An error that follows with no I/O in between was thrown in that turn. */
  noteLoopLeft(record: BatchRecord | undefined): void {
    this.leftAt = record && { record, isSuspect: true }
    const { leftAt } = this
    if (leftAt !== undefined) setImmediate(() => (leftAt.isSuspect = false))
  }

  unfinishedIn({ topic, partition }: TopicPartition): readonly ConsumedRecord[] {
    return this.records.filter(
      (record) => record.topic === topic && record.partition === partition && Number(record.offset) > this.resolved,
    )
  }

  find(record: ConsumedRecord): RecordHandling | undefined {
    const placeOf = (one: ConsumedRecord): string => `${keyOf(one)}:${one.offset}`
    this.byPlace ??= new Map(this.own.flatMap((one) => (one.record ? [[placeOf(one.record), one]] : [])))
    return this.byPlace.get(placeOf(record))?.find(record)
  }

  private admit(record: ConsumedRecord, source: BatchSource): ExtractedContext {
    const { client } = this
    const countedUnder = source.countedUnder?.(record)
    if (countedUnder !== undefined) {
      const extracted = readContext(record.headers, client)
      reportContextProblem(client, extracted, record, countedUnder)
      return extracted
    }
    // Records that the application has gathered are not a whole lot.
    counted.set((source.countedUnder ? undefined : record.lot) ?? record.message, client)
    const partition = client.partitions.of(record.topic, record.partition)
    const own = new BatchRecord(this, partition, record, partition.position.comingDeliveryOf(Number(record.offset)))
    this.own.push(own)
    return own.extracted
  }

  private start(parent: RecordContext, contexts: ExtractedContext[]): void {
    const { client, records, attributes } = this
    const { hooks, options } = client
    const topics = attributes.topic === undefined ? [...new Set(records.map(({ topic }) => topic))] : [attributes.topic]
    if (hooks.onlyLinks && topics.some(hooks.onlyLinks)) this.linkedOnly = new Map()
    if (options.pipeline)
      this.pipelineOrigin = oldest(records.flatMap(({ headers }) => pipelineOriginIn(headers) ?? []))
    const links = new LinkSet()
    const worst: IncomingTrace = { status: 'valid', reasons: [] }
    for (const [index, { trace, parent: carried }] of contexts.entries()) {
      if (carried !== undefined) links.addDistinct(carried, records[index]!.offset)
      if (carried !== undefined) this.linkedOnly?.set(carried.spanId, carried.traceId)
      if (SEVERITY[trace.status] > SEVERITY[worst.status]) worst.status = trace.status
      for (const reason of trace.reasons) if (!worst.reasons.includes(reason)) worst.reasons.push(reason)
    }
    if (topics.some((topic) => hooks.shouldTrace?.(topic) ?? true)) {
      const startTime = this.startedAt + this.clockOffset
      const start = { kind: CONSUMER, attributes: startAttributes(client, attributes), startTime }
      this.span = links.startSpan(client, attributes, start, parent, records.length)
      if (this.span.isRecording()) annotateVerdict(this.span, worst)
    }
    if (!options.lineage) return
    const arrivals = records.map((record, index) => ({ record, parent: contexts[index]!.parent }))
    this.cause = causeOf(client, arrivals, validSpanContextOf(parent.withSpan(this.span)), false)
  }

  protected override finish(thrown: Failure | undefined): void {
    const { only, leftAt, own } = this
    const fault = isFault(thrown) ? thrown : undefined
    this.endsWhenIdle = false
    only?.leave(fault)
    for (const leave of this.atEnd.splice(0)) leave()
    if (fault !== undefined && leftAt?.isSuspect) leftAt.record.dealWith(fault)
    // With no record to blame, as after one bulk insert, they have all failed with the batch.
    const isBlamed = leftAt !== undefined || own.some((record) => record.hasFailedWith(fault?.thrown))
    const common = fault && !isBlamed ? { type: fault.type } : undefined
    if (thrown === undefined && this.comesAgain !== 'always') this.resolved = Infinity
    for (const record of own.slice(this.settled)) {
      const isDone = this.isResolved(record)
      const isTouched = record.hasStarted || (thrown !== undefined && record.hasHadTurn) || common !== undefined
      if (isDone || isTouched) this.settle(record, isDone ? undefined : common)
      else record.discard()
    }
    super.finish(thrown)
    this.own = []
    this.origins = this.byPlace = this.only = this.leftAt = undefined
  }

  private isResolved({ record }: BatchRecord): boolean {
    return Number(record?.offset) <= this.resolved
  }

  private settle(own: BatchRecord, failure?: Failure): void {
    this.client.health?.countDelivery(own.partition, Number(own.record!.offset))
    if (!this.client.options.recordSpans) own.leaveOutSpan()
    own.end(failure)
  }

  annotate(span: Span): void {
    if (this.times > 1) span.setAttribute(ATTR.delivery, this.times)
  }

  protected measure(errorType: string | undefined, millis: number): void {
    if (this.own.length > 0) this.client.meters?.processed(this.attributes, millis, errorType)
  }
}
