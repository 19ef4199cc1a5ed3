import type { Link, Span } from '@opentelemetry/api'
import type { ConsumedRecord } from '../payloads/record'
import { CONSUMER } from '../support/otel-api'
import { reportFailure } from '../support/report'
import { ATTR } from './attribute-names'
import { annotateArrival, annotateContent, annotateVerdict, startAttributes } from './attributes'
import { EMPTY_CONTEXT, isSuppressed, RecordContext, suppress, validSpanContextOf } from './context'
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
  private readonly meters: Meters | undefined
  private started: RecordContext | undefined = undefined

  /**
   * `caller` is the context of an application that asked for the span. `countedUnder` is for a record that has been
   * counted already, and `times` says how often this process has now had the record.
   */
  constructor(
    client: TracedClient,
    partition: Partition,
    record: ConsumedRecord,
    private readonly times: number,
    private caller?: RecordContext,
    countedUnder?: TracedClient,
  ) {
    super(client, partition.attributesOf(client, 'process'), [record], caller?.handling)
    this.meters = countedUnder?.meters === client.meters ? undefined : client.meters
    if (countedUnder === undefined) counted.set(record.message, client)
    this.extracted = readContext(record.headers, client)
    if (client.hooks.onContextProblem) reportContextProblem(client, this.extracted, record, countedUnder)
  }

  get record(): ConsumedRecord | undefined {
    return this.records[0]
  }

  get context(): RecordContext {
    return (this.started ??= this.start(this.records[0]!))
  }

  unfinishedIn(): readonly ConsumedRecord[] {
    return this.records
  }

  private start(record: ConsumedRecord): RecordContext {
    const { client, attributes, extracted, caller } = this
    const { hooks, options } = client
    const { topic, headers } = record
    let parent = EMPTY_CONTEXT
    try {
      parent = recordContextOf(extracted, headers, client)
      if (caller !== undefined && isSuppressed(caller)) parent = suppress(parent)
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
    return new RecordContext(parent.base, this.span ?? parent.span, parent.arrived, this)
  }

  private linksTo({ arrived }: RecordContext, asChild: boolean): Link[] {
    const isLinked = arrived !== undefined && (!asChild || this.client.options.detail === 'full')
    const links: Link[] = isLinked ? [{ context: arrived, attributes: asChild ? CHILD_OF : undefined }] : []
    const active = this.caller && validSpanContextOf(this.caller)
    if (active !== undefined && active.spanId !== arrived?.spanId) links.push({ context: active })
    return links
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
    const { meters, attributes } = this
    if (meters === undefined) return
    meters.consumed(attributes, this.records[0]!, this.extracted.trace, this.startedAt + this.clockOffset, errorType)
    meters.processed(attributes, millis, errorType)
    if (this.pipelineOrigin !== undefined) meters.aged(attributes, this.pipelineOrigin)
  }
}

/** Starts the work on a record that a client gives to a handler. */
export function deliver(client: TracedClient, record: ConsumedRecord): RecordHandling {
  const partition = client.partitions.of(record.topic, record.partition)
  const times = client.health?.handOut(partition, Number(record.offset), record.timestamp) ?? 1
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
