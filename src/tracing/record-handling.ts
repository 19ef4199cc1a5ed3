import type { Context, Link, Span, SpanContext } from '@opentelemetry/api'
import type { ConsumedRecord } from '../payloads/record'
import { CONSUMER } from '../support/otel-api'
import { reportFailure } from '../support/report'
import { ATTR } from './attribute-names'
import { annotateArrival, annotateContent, annotateVerdict, startAttributes } from './attributes'
import { DeferredContext, EMPTY_CONTEXT, isSuppressed, RecordContext, suppress, validSpanContextOf } from './context'
import { isFault } from './failure'
import type { Failure } from './failure'
import { counted, Handling } from './handling'
import { causeOf } from './headers/lineage'
import { pipelineOriginIn } from './headers/pipeline-origin'
import { readContext, recordContextOf } from './headers/read'
import type { ExtractedContext } from './headers/verdict'
import type { Meters } from './meters'
import type { Partition } from './partition'
import { startSpan } from './spans'
import type { TracedClient } from './traced-client'

/** Without it Jaeger merges the parent and the link into one FOLLOWS_FROM reference. */
const CHILD_OF = { [ATTR.referenceType]: 'child_of' }

/** The work on one record. Its `process` span starts when its context is first asked for, and is dated from here. */
export class RecordHandling extends Handling {
  override readonly extracted: ExtractedContext
  /** Stands in for the producer's context, where the record has arrived with none. */
  expectedBy: RecordContext | undefined = undefined
  private started: RecordContext | undefined = undefined

  /** `caller` is the context of an application that asked for the span. `countedUnder` has counted the record already. */
  constructor(
    client: TracedClient,
    partition: Partition,
    record: ConsumedRecord,
    times: number,
    private caller?: RecordContext,
    private readonly countedUnder?: TracedClient,
    batch?: Handling,
  ) {
    super(client, partition, [record], batch ?? caller?.handling, batch)
    this.times = times
    this.extracted = readContext(record.headers, client)
    if (client.hooks.onContextProblem) reportContextProblem(client, this.extracted, record, countedUnder)
  }

  get record(): ConsumedRecord | undefined {
    return this.records[0]
  }

  get context(): RecordContext {
    return this.started ?? this.start(this.records[0]!)
  }

  override get entry(): Context {
    return this.started ?? new DeferredContext(this)
  }

  get hasStarted(): boolean {
    return this.started !== undefined
  }

  find({ topic, partition, offset }: ConsumedRecord): RecordHandling | undefined {
    const own = this.records[0]
    return own?.offset === offset && own.partition === partition && own.topic === topic ? this : undefined
  }

  /** Ends a piece of work that has entered. Its failure is on the span, whether or not the handler goes on. */
  leave(failure?: Failure): void {
    if (isFault(failure)) this.dealWith(failure)
    this.end()
  }

  /** Unless it has started. */
  leaveOutSpan(): void {
    this.started ??= this.outer?.context ?? EMPTY_CONTEXT
  }

  /** For a record that the application has not worked on, and will get again. */
  discard(): void {
    counted.set(this.record!.message, null)
    this.leaveOutSpan()
    this.forget()
  }

  unfinishedIn(): readonly ConsumedRecord[] {
    return this.records
  }

  private start(record: ConsumedRecord): RecordContext {
    const { client, extracted, caller, outer } = this
    const attributes = (this.attributes = this.partition.attributesOf(client, 'process'))
    // A sampler or a hook may look at the active context, which may stand for this very one.
    this.started = EMPTY_CONTEXT
    const { hooks, options } = client
    const { topic, headers } = record
    let parent = EMPTY_CONTEXT
    try {
      parent = recordContextOf(extracted, headers, client)
      if (parent.arrived === undefined) parent = this.expectedBy ?? parent
      if (isSuppressed(caller ?? outer?.context ?? EMPTY_CONTEXT)) parent = suppress(parent)
      const asChild = !hooks.onlyLinks?.(topic)
      if (!asChild) parent = parent.withSpan(undefined)
      if (hooks.shouldTrace?.(topic) ?? true) {
        const start = {
          kind: CONSUMER,
          attributes: hooks.attributes
            ? startAttributes(client, attributes, record.original.message)
            : attributes.atStart,
          links: this.linksTo(parent, asChild),
          startTime: this.startedAt + this.clockOffset,
        }
        this.span = startSpan(client, attributes.spanName, start, parent)
        if (hooks.consumerHook && this.span.isRecording())
          hooks.consumerHook(this.span, { topic, message: record.original.message })
      }
      if (options.pipeline) this.pipelineOrigin = pipelineOriginIn(headers)
      if (options.lineage) {
        const own = validSpanContextOf(parent.withSpan(this.span ?? parent.span))
        this.cause = causeOf(client, [{ record, parent: parent.arrived }], own, asChild)
      }
    } catch (error) {
      reportFailure('tracing a record', error)
    }
    this.caller = undefined
    return (this.started = new RecordContext(parent.base, this.span ?? parent.span, parent.arrived, this))
  }

  private linksTo({ arrived }: RecordContext, asChild: boolean): Link[] {
    const isLinked = arrived !== undefined && (!asChild || this.client.options.detail === 'full')
    const links: Link[] = isLinked ? [{ context: arrived, attributes: asChild ? CHILD_OF : undefined }] : []
    const other = this.linkBesides()
    if (other !== undefined && other.spanId !== arrived?.spanId) links.push({ context: other })
    return links
  }

  /** The span that is active for the caller, unless that is another record's, as it is in a queue's worker. */
  protected linkBesides(): SpanContext | undefined {
    const { caller } = this
    const isOthers = caller?.handling !== undefined && (caller.handling.isOver || caller.handling.record !== undefined)
    return caller && !isOthers ? validSpanContextOf(caller) : undefined
  }

  /** Only at the end, since an attribute cannot be taken back, and the handler may bring options of its own. */
  annotate(span: Span): void {
    annotateArrival(span, this.client, this.records[0]!, this.startedAt + this.clockOffset)
    annotateVerdict(span, this.extracted.trace)
    if (this.times > 1) span.setAttribute(ATTR.delivery, this.times)
    annotateContent(span, this.client, this.records[0]!)
    if (this.outcome !== undefined) span.setAttribute(ATTR.recordOutcome, this.outcome)
  }

  protected measure(errorType: string | undefined, millis: number): void {
    const { attributes, client, extracted, records } = this
    const { meters } = client
    if (meters === undefined || meters === this.countedUnder?.meters) return
    meters.consumed(attributes, records[0]!, extracted.trace, this.startedAt + this.clockOffset, errorType)
    this.measureDuration(meters, errorType, millis)
    const origin = client.options.pipeline ? pipelineOriginIn(records[0]!.headers) : undefined
    if (origin !== undefined) meters.aged(attributes, origin)
  }

  protected measureDuration(meters: Meters, errorType: string | undefined, millis: number): void {
    meters.processed(this.attributes, millis, errorType)
  }
}

/** Starts the work on a record that a client gives to a handler. */
export function deliver(client: TracedClient, record: ConsumedRecord): RecordHandling {
  const partition = client.partitions.of(record.topic, record.partition)
  const offset = Number(record.offset)
  client.health?.handOut(partition, offset, record.timestamp)
  const times = client.health?.countDelivery(partition, offset) ?? 1
  counted.set(record.lot ?? record.message, client)
  return new RecordHandling(client, partition, record, times).hold([partition])
}

/** `alreadyTold` has seen the same record. */
export function reportContextProblem(
  client: TracedClient,
  { trace }: ExtractedContext,
  record: ConsumedRecord,
  alreadyTold: TracedClient | undefined,
): void {
  const isProblem = trace.status === 'invalid' || trace.reasons.includes('tracestate-dropped')
  if (isProblem && client.options.onContextProblem !== alreadyTold?.options.onContextProblem)
    client.hooks.onContextProblem?.({ trace, record: record.original })
}
