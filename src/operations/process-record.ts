import type { Link } from '@opentelemetry/api'
import { activeDelivery, isHandling } from '../context/active'
import { EMPTY_CONTEXT, isSuppressed, suppress, validSpanContextOf } from '../context/record-context'
import type { Delivery, RecordContext } from '../context/record-context'
import { noteCounted, receiptOf } from '../health/receipts'
import type { Receipt } from '../health/receipts'
import { metersOf } from '../metrics/meters'
import type { Failure, Outcome } from '../model/failure'
import type { ResolvedOptions } from '../model/options'
import type { ConsumedRecord } from '../model/record'
import type { Settings } from '../model/settings'
import { readContext, recordContextOf } from '../propagation/extract'
import { pipelineOriginIn } from '../propagation/pipeline-origin'
import { annotateArrival, annotateClient, annotateVerdict, attributesOf } from '../spans/attributes'
import { setAttribute, startSpan } from '../spans/lifecycle'
import { ATTR } from '../spans/names'
import { CONSUMER } from '../support/otel-api'
import { reportFailure } from '../support/report'
import { relationOf, reportContextProblem, shouldTrace, startAttributes } from './hooks'
import { Processing } from './processing'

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
      }
    }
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

/**
 * Makes a handler's own options those of the record's running span.
 * False when the span would have started differently under them, which cannot be undone.
 */
export function adoptOptions(delivery: Delivery, options: ResolvedOptions, record: ConsumedRecord): boolean {
  const before = delivery.options
  if (options === before) return true
  try {
    if (!startsAlike(delivery, options, record)) {
      const { captureKey, captureHeaders, captureErrorMessage } = options
      delivery.options = { ...before, captureKey, captureHeaders, captureErrorMessage }
      return false
    }
    delivery.options = options
    const { span } = delivery
    if (!span?.isRecording()) return true
    annotateClient(span, delivery)
    if (options.attributes !== before.attributes || options.groupId !== before.groupId) {
      const attributes = attributesOf(delivery, 'process', record.topic, record.partition)
      span.setAttributes(startAttributes(options, attributes, record.original.message))
    }
  } catch (error) {
    reportFailure("applying a handler's options", error)
  }
  return true
}

function startsAlike({ options: before, span }: Delivery, options: ResolvedOptions, record: ConsumedRecord): boolean {
  const differ = (...names: (keyof ResolvedOptions)[]): boolean => names.some((name) => before[name] !== options[name])
  const { topic, headers } = record
  const verdictUnder = (given: ResolvedOptions): string => JSON.stringify(readContext(headers, given).trace)
  if (differ('tracerProvider', 'meterProvider', 'propagator', 'semconv', 'detail', 'pipeline')) return false
  if (differ('shouldTrace') && shouldTrace(options, topic) !== (span !== undefined)) return false
  if (differ('relation') && relationOf(options, topic) !== relationOf(before, topic)) return false
  return !differ('repair', 'repeatedHeaders') || verdictUnder(options) === verdictUnder(before)
}

/** Counts a record that failed and was dealt with, and says so on its span. The first outcome stands. */
export function markOutcome(consumer: Settings, record: ConsumedRecord, outcome: Outcome, failure: Failure): void {
  const delivery = activeDelivery()
  if (delivery !== undefined && isHandling(delivery, record)) {
    if (delivery.dealtWith !== undefined) return
    delivery.dealtWith = failure
    if (delivery.span !== undefined) setAttribute(delivery.span, ATTR.recordOutcome, outcome)
  }
  try {
    const settings = delivery ?? consumer
    metersOf(settings.options)?.dealtWith(attributesOf(settings, 'process', record.topic), outcome, failure.type)
  } catch (error) {
    reportFailure('counting an outcome', error)
  }
}
