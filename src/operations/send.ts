import { performance } from 'node:perf_hooks'
import type { Link, Span, SpanContext, SpanKind } from '@opentelemetry/api'
import { CLIENT, PRODUCER } from '../support/otel-api'
import { validContextOf } from '../context/record-context'
import type { Scope } from '../context/record-context'
import { HeaderWriter } from '../propagation/writer'
import type { Stamp } from '../propagation/writer'
import type { OutgoingHeaders, OutgoingMessage, TopicMessages } from '../model/record'
import { reportFailure } from '../support/report'
import type { Settings } from '../model/settings'
import { annotateOffset } from '../spans/annotate'
import { describeFailure } from '../spans/failure'
import { LinkSet } from '../spans/links'
import type { Meters } from '../metrics/meters'
import { ATTR } from '../spans/names'
import type { Operation } from './operation'
import { outgoingHeaders, planRecords } from './send-plan'
import type { PlannedRecord } from './send-plan'
import { endSpan, startSpan } from '../spans/spans'
import { telemetryOf } from './telemetry'
import type { Telemetry } from './telemetry'
import { placeIn } from './transaction'
import type { Placement, TransactionSpan } from './transaction'

/** What a client resolves a send with, once per partition. */
interface Acknowledgement {
  topicName?: string
  partition?: number
  baseOffset?: string
}

/** The spans and metrics of one `send` or `sendBatch`. */
export class Send implements Operation {
  private readonly writer: HeaderWriter
  private readonly active: Scope
  private readonly telemetry: Telemetry
  private readonly meters: Meters | undefined
  private readonly startedAt: number
  private readonly records: PlannedRecord[]
  private readonly createSpans: Span[] = []
  private span: Span | undefined = undefined
  private only: PlannedRecord | undefined = undefined

  constructor(settings: Settings, groups: readonly TopicMessages[], transaction: TransactionSpan | undefined) {
    this.telemetry = telemetryOf(settings)
    this.meters = this.telemetry.meters()
    this.startedAt = this.meters === undefined ? 0 : performance.now()
    const placement = placeIn(transaction)
    this.writer = new HeaderWriter(settings)
    this.active = placement.parent
    this.records = planRecords(settings, groups, placement.parent)
    try {
      const traced = this.records.every(isTraced) ? this.records : this.records.filter(isTraced)
      if (traced.length === 1) this.startOne(traced[0]!, placement)
      else if (traced.length > 1) this.startSeveral(traced, placement)
    } catch (error) {
      reportFailure('tracing a send', error)
    }
  }

  /** The headers to send with a record, counting through all topics. */
  headersAt(index: number): OutgoingHeaders {
    return outgoingHeaders(this.writer, this.records[index]!, this.active)
  }

  finish(failed: boolean, outcome: unknown): void {
    const { telemetry, meters, span } = this
    const failure = failed ? describeFailure(outcome, telemetry.settings.captureErrorMessage) : undefined
    // The stack stands once, on the send span.
    const briefly = failure && { type: failure.type, message: failure.message }
    for (const created of this.createSpans) endSpan(created, briefly)
    if (span !== undefined) {
      if (!failed) this.annotatePosition(span, outcome)
      endSpan(span, failure)
    }
    if (meters === undefined) return
    const counts = new Map<string, number>()
    for (const { topic } of this.records) counts.set(topic, (counts.get(topic) ?? 0) + 1)
    for (const [topic, count] of counts) meters.countSent(telemetry.site('send', topic), count, failure?.type)
    meters.called(telemetry.site('send', soleTopic(this.records)), this.startedAt, failure?.type)
  }

  private startOne(record: PlannedRecord, { parent: active, transaction }: Placement): void {
    const { telemetry } = this
    const { carried, message } = record
    const kept = telemetry.settings.existingContext === 'keep' ? carried : undefined
    const parent = kept === undefined ? (carried ?? active) : active
    const links = linksTo(kept?.origin ?? (carried && validContextOf(active)), transaction)
    const site = telemetry.site('send', record.topic, partitionOf(message))
    this.only = record
    this.span = startSpan(telemetry, site, kept ? CLIENT : PRODUCER, parent, links, message)
    const stamp = this.stampOf(this.span, parent)
    record.stamp = stamp && kept ? this.writer.stampOf(kept) : stamp
  }

  private startSeveral(records: PlannedRecord[], { parent: active, transaction }: Placement): void {
    const { telemetry } = this
    const { createSpans, existingContext } = telemetry.settings
    const keeps = !createSpans || existingContext === 'keep'
    const linksToActive = linksTo(validContextOf(active), undefined)
    const links = new LinkSet()
    if (transaction !== undefined) links.add(transaction)

    let kind: SpanKind = CLIENT
    for (const record of records) {
      const { carried, message } = record
      if (carried?.origin !== undefined && keeps) {
        links.addDistinct(carried.origin)
      } else if (createSpans) {
        const site = telemetry.site('create', record.topic, partitionOf(message))
        const parent = carried ?? active
        const span = startSpan(telemetry, site, PRODUCER, parent, carried && linksToActive, message)
        this.createSpans.push(span)
        record.stamp = this.stampOf(span, parent)
        if (record.stamp !== undefined) links.add(span.spanContext())
      } else {
        kind = PRODUCER
      }
    }

    this.span = links.startSpan(telemetry, telemetry.site('send', soleTopic(records)), kind, active, records.length)
    const shared = keeps ? this.stampOf(this.span, active) : undefined
    if (shared === undefined) return
    for (const record of records) record.stamp ??= record.carried ? this.writer.stampOf(record.carried) : shared
  }

  /** Undefined where there is no SDK: the span's context is then invalid, or its parent's. */
  private stampOf(span: Span, parent: Scope): Stamp | undefined {
    const isParents = span.spanContext().spanId === parent.span?.spanContext().spanId
    return isParents ? undefined : this.writer.stampOf(parent.withSpan(span))
  }

  /** Clients answer per partition, so only a lone record's position is certain. With `acks: 0` there is none. */
  private annotatePosition(span: Span, result: unknown): void {
    try {
      if (this.only === undefined || !span.isRecording() || !Array.isArray(result)) return
      const { topic } = this.only
      const answer = (result as Acknowledgement[]).find((candidate) => (candidate?.topicName ?? topic) === topic)
      if (answer?.partition === undefined) return
      span.setAttribute(ATTR.partition, String(answer.partition))
      annotateOffset(span, this.telemetry, answer.baseOffset)
    } catch (error) {
      reportFailure('annotating a span', error)
    }
  }
}

function isTraced(record: PlannedRecord): boolean {
  return record.traced
}

function linksTo(first: SpanContext | undefined, second: SpanContext | undefined): Link[] {
  const links: Link[] = first === undefined ? [] : [{ context: first }]
  if (second !== undefined) links.push({ context: second })
  return links
}

function partitionOf({ partition }: OutgoingMessage): number | undefined {
  return typeof partition === 'number' && partition >= 0 ? partition : undefined
}

function soleTopic(records: PlannedRecord[]): string | undefined {
  const topic = records[0]?.topic
  return records.every((record) => record.topic === topic) ? topic : undefined
}
