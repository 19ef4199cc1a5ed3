import type { Link, Span, SpanContext, SpanKind } from '@opentelemetry/api'
import { activeRecordContext } from './active'
import { isSuppressed, validSpanContextOf } from './context'
import type { RecordContext } from './context'
import { metersOf } from './meters'
import type { Meters } from './meters'
import type { Failure } from './failure'
import type {
  Acknowledgement,
  IncomingHeaders,
  OutgoingHeaders,
  OutgoingMessage,
  TopicMessages,
} from '../payloads/record'
import { sizeOfRecord } from './record-size'
import { processDefaults } from './settings'
import type { Settings } from './settings'
import { LEAVE, planHeaders, STRIP } from './headers/plan'
import type { HeaderPlan } from './headers/plan'
import { HeaderWriter } from './headers/write'
import type { TraceHeaders } from './headers/write'
import { addHop } from './headers/lineage'
import { addPipelineOrigin, UNSENT } from './headers/pipeline-origin'
import { annotateCluster, annotateContent, annotateOffset, attributesOf } from './attributes'
import { annotate, endSpan, shown, startSpan } from './spans'
import { LinkSet } from './links'
import { ATTR } from './attribute-names'
import { performance } from '../support/globals'
import { CLIENT, PRODUCER } from '../support/otel-api'
import { reportFailure, warnOnce } from '../support/report'
import { shouldInject, shouldTrace, startAttributes } from './hooks'
import type { Operation } from './operation'
import { placeIn } from './transaction'
import type { Placement, Transaction } from './transaction'

const TRACEPARENT_BYTES = 70
/** What librdkafka counts for a record besides its bytes. */
const LIBRDKAFKA_OVERHEAD = 36

interface PlannedRecord {
  readonly topic: string
  readonly message: OutgoingMessage
  readonly isTraced: boolean
  plan: HeaderPlan
  /** Left unset, as it is with no SDK, a traced record's trace headers go out as they came. */
  traceHeaders: TraceHeaders | undefined
}

/** The spans, headers and metrics of one send, of any number of records and topics. */
export class Send implements Operation {
  private readonly writer: HeaderWriter
  private readonly meters: Meters | undefined
  private readonly startedAt: number
  private readonly records: PlannedRecord[] = []
  private readonly createSpans: Span[] = []
  private active = activeRecordContext()
  private span: Span | undefined = undefined
  private only: PlannedRecord | undefined = undefined
  private hasEnded = false
  private readonly knewCluster: boolean

  constructor(
    private readonly settings: Settings,
    groups: readonly TopicMessages[],
    transaction: Transaction | undefined,
  ) {
    const { options } = settings
    this.meters = metersOf(options)
    this.startedAt = this.meters === undefined ? 0 : performance.now()
    this.knewCluster = settings.identity.clusterId !== undefined
    this.writer = new HeaderWriter(options)
    const suppressed = isSuppressed(this.active)
    for (const { topic, messages } of groups) {
      const isTraced = !suppressed && shouldTrace(options, topic)
      // What holds should planning fail.
      const plan = shouldInject(options, topic, this.active.delivery?.options) ? LEAVE : STRIP
      for (const message of messages) this.records.push({ topic, message, isTraced, plan, traceHeaders: undefined })
    }
    try {
      this.start(transaction)
    } catch (error) {
      reportFailure('tracing a send', error)
    }
  }

  get context(): RecordContext {
    return this.span === undefined ? this.active : this.active.withSpan(this.span)
  }

  /** The headers to send with a record, counting through all topics. A client's hooks may have changed its `own`. */
  headersAt(index: number, own: IncomingHeaders | undefined = this.records[index]!.message.headers): OutgoingHeaders {
    const { topic, isTraced, plan, traceHeaders } = this.records[index]!
    const headers = isTraced ? this.writer.write(own, plan, traceHeaders) : this.writer.passOn(own, plan, this.active)
    if (this.settings.options.pipeline && plan.action !== 'strip' && plan.action !== 'leave') {
      const inherited = this.active.delivery?.pipelineOrigin
      // An origin that arrived with no topic has been sent before, to one that we do not know.
      addPipelineOrigin(
        headers,
        inherited ?? { topic, sentAt: Date.now() },
        inherited?.topic === UNSENT ? undefined : topic,
      )
    }
    if (this.settings.options.lineage) addHop(headers, own, plan, this.active, this.settings, topic)
    return headers
  }

  /** The same, but with no trace headers where they would take the record past a limit that the client holds it to. */
  headersWithin(index: number, own: IncomingHeaders | undefined, limit: number | undefined): OutgoingHeaders {
    const headers = this.headersAt(index, own)
    if (limit === undefined) return headers
    const { topic, message } = this.records[index]!
    const room = limit - LIBRDKAFKA_OVERHEAD - sizeOfRecord(message.key, message.value, undefined)
    if (room < -2 * LIBRDKAFKA_OVERHEAD || sizeOfRecord(null, null, headers) <= room) return headers
    warnOfNoRoom(topic)
    return this.untracedHeadersAt(index, own)
  }

  /** The record's own headers, but for those that `shouldInject` holds back. */
  untracedHeadersAt(index: number, own = this.records[index]!.message.headers): OutgoingHeaders {
    return this.writer.write(own, this.records[index]!.plan, undefined)
  }

  /** About how many bytes the record takes in a batch. */
  sizeAt(index: number, isTraced: boolean): number {
    const { message, traceHeaders: trace } = this.records[index]!
    const { key, value, headers } = message
    if (!isTraced) return sizeOfRecord(key, value, headers)
    const { pipeline, lineage } = this.settings.options
    const isPlain = trace !== undefined && !(trace.tracestate ?? trace.others ?? trace.entries) && !pipeline && !lineage
    if (isPlain && headers?.traceparent === undefined) return sizeOfRecord(key, value, headers) + TRACEPARENT_BYTES
    return sizeOfRecord(key, value, this.headersAt(index))
  }

  /** Clients answer per partition, so only a lone record's position is certain. `find` reads the client's result. */
  acknowledge<R>(result: R, find: (result: R, topic: string) => Acknowledgement | undefined): void {
    const { only, span } = this
    try {
      const position =
        only !== undefined && !this.hasEnded && span?.isRecording() ? find(result, only.topic) : undefined
      if (span === undefined || position === undefined) return
      span.setAttribute(ATTR.partition, String(position.partition))
      annotateOffset(span, this.settings.options, position.offset)
    } catch (error) {
      reportFailure('annotating a span', error)
    }
  }

  /** A disconnect can race with the client's answer, so this may be called again. The first end stands. */
  end(thrown?: Failure): void {
    if (this.hasEnded) return
    this.hasEnded = true
    const { options, identity } = this.settings
    // A client learns its cluster's id during its first send.
    if (!this.knewCluster && identity.clusterId !== undefined) {
      for (const span of [...this.createSpans, this.span]) if (span) annotate(span, annotateCluster, options, identity)
    }
    const failure =
      thrown && this.span
        ? shown(
            thrown,
            options,
            this.span,
            this.records.map(({ message }) => message),
          )
        : thrown
    // The stack stands once, on the send span.
    const briefly = failure && { type: failure.type, message: failure.message }
    for (const created of this.createSpans) endSpan(created, options, briefly)
    if (this.span !== undefined) endSpan(this.span, options, failure)
    try {
      if (this.meters !== undefined) this.measure(this.meters, failure?.type)
    } catch (error) {
      reportFailure('measuring a send', error)
    }
  }

  private start(transaction: Transaction | undefined): void {
    const { options } = this.settings
    const tracedRecords = this.records.every(isTraced) ? this.records : this.records.filter(isTraced)
    const placement = placeIn(transaction, this.active, tracedRecords.length > 0)
    this.active = placement.parent
    const spanEach = tracedRecords.length === 1 || options.createSpans
    for (const record of this.records) {
      const sending = { injects: record.plan !== STRIP, hasOwnSpan: spanEach && record.isTraced }
      record.plan = planHeaders(record.message.headers, this.active, options, sending)
    }
    if (tracedRecords.length === 1) this.startOne(tracedRecords[0]!, placement)
    else if (tracedRecords.length > 1) this.startSeveral(tracedRecords, placement)
  }

  private startOne(record: PlannedRecord, { parent: active, transaction }: Placement): void {
    const { continued, kept } = record.plan
    const parent = continued ?? active
    const links = linksTo(kept?.arrived ?? (continued && validSpanContextOf(active)), transaction)
    this.only = record
    this.span = this.startRecordSpan('send', record, kept ? CLIENT : PRODUCER, parent, links)
    const own = this.traceHeadersOf(this.span, parent)
    record.traceHeaders = own && kept ? this.writer.traceHeadersOf(kept) : own
  }

  private startSeveral(records: PlannedRecord[], { parent: active, transaction }: Placement): void {
    const { settings, writer } = this
    const linksToActive = linksTo(validSpanContextOf(active), undefined)
    const links = new LinkSet()
    if (transaction !== undefined) links.add(transaction)

    let kind: SpanKind = CLIENT
    for (const record of records) {
      const { continued, kept } = record.plan
      if (kept?.arrived !== undefined) {
        links.addDistinct(kept.arrived)
      } else if (settings.options.createSpans) {
        const parent = continued ?? active
        const span = this.startRecordSpan('create', record, PRODUCER, parent, continued && linksToActive)
        this.createSpans.push(span)
        record.traceHeaders = this.traceHeadersOf(span, parent)
        if (record.traceHeaders !== undefined) links.add(span.spanContext())
      } else {
        kind = PRODUCER
      }
    }

    const attributes = attributesOf(settings, 'send', soleTopic(records))
    const start = { kind, attributes: startAttributes(settings.options, attributes) }
    this.span = links.startSpan(settings, attributes, start, active, records.length)
    const shared = this.createSpans.length < records.length ? this.traceHeadersOf(this.span, active) : undefined
    if (shared === undefined) return
    for (const record of records)
      record.traceHeaders ??= record.plan.kept ? writer.traceHeadersOf(record.plan.kept) : shared
  }

  private startRecordSpan(
    operation: 'send' | 'create',
    { topic, message }: PlannedRecord,
    kind: SpanKind,
    parent: RecordContext,
    links: Link[] | undefined,
  ): Span {
    const { settings } = this
    const partition = typeof message.partition === 'number' && message.partition >= 0 ? message.partition : undefined
    const attributes = attributesOf(settings, operation, topic, partition)
    const start = { kind, attributes: startAttributes(settings.options, attributes, message), links }
    const span = startSpan(settings, attributes.spanName, start, parent)
    annotate(span, annotateContent, settings.options, message)
    return span
  }

  /** Undefined where there is no SDK: the span's context is then invalid, or its parent's. A disabled SDK passes that on. */
  private traceHeadersOf(span: Span, parent: RecordContext): TraceHeaders | undefined {
    const isParents = span.spanContext().spanId === parent.span?.spanContext().spanId
    return isParents && !processDefaults.passesContextOn ? undefined : this.writer.traceHeadersOf(parent.withSpan(span))
  }

  private measure(meters: Meters, errorType: string | undefined): void {
    const { settings, records } = this
    const counts = new Map<string, number>()
    for (const { topic } of records) counts.set(topic, (counts.get(topic) ?? 0) + 1)
    for (const [topic, count] of counts) meters.countSent(attributesOf(settings, 'send', topic), count, errorType)
    meters.called(attributesOf(settings, 'send', soleTopic(records)), this.startedAt, errorType)
  }
}

export function warnOfNoRoom(topic: string): void {
  warnOnce(
    `no room ${topic}`,
    () =>
      `a send to ${JSON.stringify(topic)} had no room for trace headers under the size limit, and went without them.`,
  )
}

function isTraced(record: PlannedRecord): boolean {
  return record.isTraced
}

function linksTo(first: SpanContext | undefined, second: SpanContext | undefined): Link[] {
  const links: Link[] = first === undefined ? [] : [{ context: first }]
  if (second !== undefined) links.push({ context: second })
  return links
}

function soleTopic(records: PlannedRecord[]): string | undefined {
  const topic = records[0]?.topic
  return records.every((record) => record.topic === topic) ? topic : undefined
}
