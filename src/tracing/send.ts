import type { Context, Link, Span, SpanContext, SpanKind } from '@opentelemetry/api'
import type {
  Acknowledgement,
  IncomingHeaders,
  OutgoingHeaders,
  OutgoingMessage,
  TopicMessages,
} from '../payloads/record'
import { performance } from '../support/globals'
import { CLIENT, PRODUCER } from '../support/otel-api'
import { reportFailure } from '../support/report'
import { ATTR } from './attribute-names'
import { annotateClient, annotateContent, annotateOffset, startAttributes } from './attributes'
import type { OperationAttributes } from './attributes'
import { activeRecordContext, isSuppressed, validSpanContextOf } from './context'
import type { RecordContext } from './context'
import type { Failure } from './failure'
import { LEAVE, planHeaders, STRIP } from './headers/plan'
import type { HeaderPlan } from './headers/plan'
import { mayInject, passOn, traceHeadersOf, writeHeaders } from './headers/write'
import type { TraceHeaders } from './headers/write'
import { LinkSet } from './links'
import { processDefaults } from './process-defaults'
import { annotate, endSpan, shown, startSpan } from './spans'
import type { TracedClient } from './traced-client'
import type { Transaction } from './transaction'

export interface OutgoingRecord {
  readonly topic: string
  readonly message: OutgoingMessage
  readonly isTraced: boolean
  /** The context of the batch's record that this one has come from, where that is not the active one. */
  origin: RecordContext | undefined
  plan: HeaderPlan
  /** Left unset, as it is with no SDK, a traced record's trace headers go out as they came. */
  traceHeaders: TraceHeaders | undefined
}

/** The spans, headers and metrics of one send, of any number of records and topics. */
export class Send {
  /** In the order given, through all topics. */
  readonly records: OutgoingRecord[] = []
  private readonly startedAt = performance.now()
  private readonly createSpans: Span[] = []
  private readonly knewCluster: boolean
  /** The caller's context. */
  active = activeRecordContext()
  private readonly clockOffset = this.active.handling?.clockOffset ?? Date.now() - this.startedAt
  span: Span | undefined = undefined
  private last: { base: Context; headers: TraceHeaders | undefined } | undefined = undefined
  private hasEnded = false

  constructor(
    readonly client: TracedClient,
    groups: readonly TopicMessages[],
    transaction: Transaction | undefined,
  ) {
    const { hooks, known } = client.refresh()
    this.knewCluster = known.clusterId !== undefined
    const suppressed = isSuppressed(this.active)
    const traced: OutgoingRecord[] = []
    for (const { topic, messages } of groups) {
      const isTraced = !suppressed && (hooks.shouldTrace?.(topic) ?? true)
      // What holds should planning fail.
      const plan = mayInject(client, this.active, topic) ? LEAVE : STRIP
      for (const message of messages) {
        const record = { topic, message, isTraced, origin: undefined, plan, traceHeaders: undefined }
        this.records.push(record)
        if (isTraced) traced.push(record)
      }
    }
    try {
      this.start(traced, transaction)
    } catch (error) {
      reportFailure('tracing a send', error)
    }
  }

  /** The headers to send with a record. A client's hooks may have changed its `own`. */
  headersOf(record: OutgoingRecord, own: IncomingHeaders | undefined = record.message.headers): OutgoingHeaders {
    const { topic, isTraced, plan, traceHeaders, origin = this.active } = record
    return isTraced
      ? writeHeaders(this.client, own, plan, traceHeaders, origin, topic)
      : passOn(this.client, own, plan, origin, topic)
  }

  /** Clients answer per partition, so only a lone record's position is certain. `find` reads the client's result. */
  acknowledge<R>(result: R, find: (result: R, topic: string) => Acknowledgement | undefined): void {
    const { records, span } = this
    try {
      const isKnown = records.length === 1 && !this.hasEnded && span?.isRecording()
      const position = isKnown ? find(result, records[0]!.topic) : undefined
      if (span === undefined || position === undefined) return
      span.setAttribute(ATTR.partition, String(position.partition))
      annotateOffset(span, this.client, position.offset)
    } catch (error) {
      reportFailure('annotating a span', error)
    }
  }

  /** A disconnect can race with the client's answer, so this may be called again. The first end stands. */
  end(thrown?: Failure): void {
    if (this.hasEnded) return
    this.hasEnded = true
    const { client, span, createSpans } = this
    // A client learns its cluster's id during its first send.
    if (!this.knewCluster && client.identity.clusterId !== undefined) {
      for (const each of [...createSpans, span]) if (each) annotate(each, annotateClient, client.refresh(), undefined)
    }
    const failure =
      thrown && span
        ? shown(
            thrown,
            client,
            span,
            this.records.map(({ message }) => message),
          )
        : thrown
    const endTime = performance.now() + this.clockOffset
    // The stack stands once, on the send span.
    const briefly = failure && { type: failure.type, message: failure.message }
    for (const created of createSpans) endSpan(created, client, briefly, endTime)
    if (span !== undefined) endSpan(span, client, failure, endTime)
    const { handling } = this.active
    handling?.client.health?.lateSends.noteEnd(handling)
    try {
      if (client.meters !== undefined) this.measure(failure?.type)
    } catch (error) {
      reportFailure('measuring a send', error)
    }
  }

  private start(traced: OutgoingRecord[], transaction: Transaction | undefined): void {
    const { client } = this
    const placement = transaction?.place(this.active, traced.length > 0)
    const active = (this.active = placement?.parent ?? this.active)
    const spanEach = traced.length === 1 || client.options.createSpans
    const { handling } = active
    handling?.client.health?.lateSends.noteStart(handling)
    const origins = isSuppressed(active) ? undefined : (handling?.origins ?? handling?.outer?.origins)
    for (const record of this.records) {
      const { message } = record
      const hasOwnSpan = spanEach && record.isTraced
      const from = origins?.ofOutgoing(message)
      const origin = (record.origin = from === handling ? undefined : from?.context)
      let plan = planHeaders(client, message.headers, origin ?? active, hasOwnSpan)
      if (origin !== undefined && plan.action === 'replace')
        plan = { ...plan, [hasOwnSpan ? 'continued' : 'kept']: origin }
      record.plan = record.plan === STRIP ? { ...plan, action: 'strip' } : plan
    }
    if (traced.length === 1) this.startOne(traced[0]!, placement?.link)
    else if (traced.length > 1) this.startSeveral(traced, placement?.link)
  }

  private startOne(record: OutgoingRecord, transaction: SpanContext | undefined): void {
    const { continued, kept } = record.plan
    const other = kept?.arrived ?? (continued && validSpanContextOf(this.active))
    const links: Link[] = other === undefined ? [] : [{ context: other }]
    if (transaction !== undefined) links.push({ context: transaction })
    this.span = this.startRecordSpan('send', record, kept ? CLIENT : PRODUCER, links)
    if (record.traceHeaders && kept) record.traceHeaders = traceHeadersOf(this.client, kept)
  }

  private startSeveral(records: OutgoingRecord[], transaction: SpanContext | undefined): void {
    const { client, active } = this
    const own = validSpanContextOf(active)
    const linksToActive = own && [{ context: own }]
    const links = new LinkSet()
    if (transaction !== undefined) links.add(transaction)

    let kind: SpanKind = CLIENT
    for (const record of records) {
      const { continued, kept } = record.plan
      if (kept !== undefined) {
        if (kept.arrived !== undefined) links.addDistinct(kept.arrived)
      } else if (client.options.createSpans) {
        const span = this.startRecordSpan('create', record, PRODUCER, continued && linksToActive)
        this.createSpans.push(span)
        if (record.traceHeaders !== undefined) links.add(span.spanContext())
      } else {
        kind = PRODUCER
      }
    }

    const attributes = this.attributesOfAll(records)
    const start = {
      kind,
      attributes: startAttributes(client, attributes),
      startTime: this.startedAt + this.clockOffset,
    }
    this.span = links.startSpan(client, attributes, start, active, records.length)
    const shared = this.createSpans.length < records.length ? this.traceHeadersOf(this.span, active) : undefined
    if (shared === undefined) return
    for (const record of records)
      record.traceHeaders ??= record.plan.kept ? traceHeadersOf(client, record.plan.kept) : shared
  }

  /** Also gives the record the span's trace headers. */
  private startRecordSpan(operation: 'send' | 'create', record: OutgoingRecord, kind: SpanKind, links?: Link[]): Span {
    const { client } = this
    const { topic, message, plan } = record
    const parent = plan.continued ?? this.active
    const partition = typeof message.partition === 'number' && message.partition >= 0 ? message.partition : undefined
    const described = client.partitions.of(topic, partition).attributesOf(client, operation)
    const attributes = client.hooks.attributes ? startAttributes(client, described, message) : described.atStart
    const span = startSpan(
      client,
      described.spanName,
      { kind, attributes, links, startTime: this.startedAt + this.clockOffset },
      parent,
    )
    if (client.hooks.producerHook && span.isRecording()) client.hooks.producerHook(span, { topic, message })
    annotate(span, annotateContent, client, message)
    record.traceHeaders = this.traceHeadersOf(span, parent)
    return span
  }

  /** Undefined where there is no SDK: the span's context is then invalid, or its parent's. A disabled SDK passes that on. */
  private traceHeadersOf(span: Span, parent: RecordContext): TraceHeaders | undefined {
    const isParents = span.spanContext().spanId === parent.span?.spanContext().spanId
    if (isParents && !processDefaults.passesContextOn) return undefined
    // Records that carry contexts of their own have the same base unless they have baggage.
    const sibling = parent.base === this.last?.base ? this.last.headers : undefined
    const headers = traceHeadersOf(this.client, parent.withSpan(span), sibling)
    if (sibling === undefined) this.last = { base: parent.base, headers }
    return headers
  }

  private attributesOfAll(records: OutgoingRecord[]): OperationAttributes {
    const topic = records[0]?.topic
    const sole = records.every((record) => record.topic === topic) ? topic : undefined
    return this.client.partitions.of(sole).attributesOf(this.client, 'send')
  }

  private measure(errorType: string | undefined): void {
    const { client, records } = this
    const counts = new Map<string, number>()
    for (const { topic } of records) counts.set(topic, (counts.get(topic) ?? 0) + 1)
    for (const [topic, count] of counts)
      client.meters!.sent(client.partitions.of(topic).attributesOf(client, 'send'), count, errorType)
    client.meters!.called(this.attributesOfAll(records), performance.now() - this.startedAt, errorType)
  }
}
