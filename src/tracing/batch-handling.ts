import type { Span } from '@opentelemetry/api'
import type { ConsumedRecord, TopicPartition } from '../payloads/record'
import { CONSUMER } from '../support/otel-api'
import { reportFailure } from '../support/report'
import { ATTR } from './attribute-names'
import { annotateVerdict, startAttributes } from './attributes'
import { EMPTY_CONTEXT, isSuppressed, RecordContext, suppress, validSpanContextOf } from './context'
import { counted, Handling } from './handling'
import { causeOf } from './headers/lineage'
import { oldest, pipelineOriginIn } from './headers/pipeline-origin'
import { readContext } from './headers/read'
import type { ExtractedContext, IncomingTrace } from './headers/verdict'
import { LinkSet } from './links'
import type { Partition } from './partition'
import { reportContextProblem } from './record-handling'
import type { TracedClient } from './traced-client'

const SEVERITY: Record<IncomingTrace['status'], number> = { valid: 0, absent: 1, repaired: 2, invalid: 3 }

/** The work on several records, in one root `process` span that links to the context of each. */
export class BatchHandling extends Handling {
  readonly record = undefined
  readonly context: RecordContext
  /** Under `relation: 'link'`, the trace id by span id of each context that the records arrived with. */
  linkedOnly: Map<string, string> | undefined = undefined
  private resolved = -1
  private readonly uncounted: [ConsumedRecord, ExtractedContext][] = []

  /** `partition` is the one that the records share. The other arguments are as for a record. */
  constructor(
    client: TracedClient,
    partition: Partition,
    records: readonly ConsumedRecord[],
    private readonly times: number,
    caller?: RecordContext,
    countedUnder?: (record: ConsumedRecord) => TracedClient | undefined,
  ) {
    super(client, partition.attributesOf(client, 'process'), records, caller?.handling)
    const parent = caller && isSuppressed(caller) ? suppress(EMPTY_CONTEXT) : EMPTY_CONTEXT
    try {
      this.start(parent, countedUnder)
    } catch (error) {
      reportFailure('tracing a batch', error)
    }
    this.context = new RecordContext(parent.base, this.span, undefined, this)
  }

  /** The application has finished the records up to this offset. */
  resolve(offset: number): void {
    this.resolved = Math.max(this.resolved, offset)
  }

  unfinishedIn({ topic, partition }: TopicPartition): readonly ConsumedRecord[] {
    return this.records.filter(
      (record) => record.topic === topic && record.partition === partition && Number(record.offset) > this.resolved,
    )
  }

  private start(parent: RecordContext, countedUnder?: (record: ConsumedRecord) => TracedClient | undefined): void {
    const { client, records, attributes } = this
    const { hooks, options } = client
    const topics = attributes.topic === undefined ? [...new Set(records.map(({ topic }) => topic))] : [attributes.topic]
    if (hooks.onlyLinks && topics.some(hooks.onlyLinks)) this.linkedOnly = new Map()
    if (options.pipeline)
      this.pipelineOrigin = oldest(records.flatMap(({ headers }) => pipelineOriginIn(headers) ?? []))
    const links = new LinkSet()
    const worst: IncomingTrace = { status: 'valid', reasons: [] }
    const arrivals = records.map((record) => {
      const extracted = readContext(record.headers, client)
      const { trace, parent: carried } = extracted
      const before = countedUnder?.(record)
      if (before === undefined) counted.set(record.message, client)
      if (before === undefined && client.meters) this.uncounted.push([record, extracted])
      if (carried !== undefined) links.addDistinct(carried, record.offset)
      if (carried !== undefined) this.linkedOnly?.set(carried.spanId, carried.traceId)
      if (SEVERITY[trace.status] > SEVERITY[worst.status]) worst.status = trace.status
      for (const reason of trace.reasons) if (!worst.reasons.includes(reason)) worst.reasons.push(reason)
      reportContextProblem(client, extracted, record, before)
      return { record, parent: carried }
    })
    if (topics.some((topic) => hooks.shouldTrace?.(topic) ?? true)) {
      const startTime = this.startedAt + this.clockOffset
      const start = { kind: CONSUMER, attributes: startAttributes(client, attributes), startTime }
      this.span = links.startSpan(client, attributes, start, parent, records.length)
      if (this.span.isRecording()) annotateVerdict(this.span, worst)
    }
    if (options.lineage) this.cause = causeOf(client, arrivals, validSpanContextOf(parent.withSpan(this.span)), false)
  }

  annotate(span: Span): void {
    if (this.times > 1) span.setAttribute(ATTR.delivery, this.times)
  }

  protected measure(errorType: string | undefined, millis: number): void {
    const { attributes } = this
    const { meters } = this.client
    if (this.uncounted.length > 0) meters?.processed(attributes, millis, errorType)
    for (const [record, { trace }] of this.uncounted.splice(0)) {
      meters?.consumed(attributes, record, trace, this.startedAt + this.clockOffset, errorType)
      const origin = this.pipelineOrigin && pipelineOriginIn(record.headers)
      if (origin !== undefined) meters?.aged(attributes, origin)
    }
  }
}
