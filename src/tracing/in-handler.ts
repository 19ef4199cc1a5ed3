// What a handler can change about the record's span that it runs in.
import { activeDelivery, isHandling } from './active'
import type { Delivery } from './context'
import { metersOf } from './meters'
import type { Failure, Outcome } from './failure'
import type { ResolvedOptions } from './options'
import type { ConsumedRecord } from '../payloads/record'
import type { Settings } from './settings'
import { readContext } from './headers/read'
import { annotateClient, attributesOf } from './attributes'
import { setAttribute } from './spans'
import { ATTR } from './attribute-names'
import { reportFailure } from '../support/report'
import { relationOf, shouldTrace, startAttributes } from './hooks'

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
  if (differ('tracerProvider', 'meterProvider', 'propagator', 'semconv', 'detail', 'pipeline', 'lineage')) return false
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
    delivery.outcome = outcome
    if (delivery.span !== undefined) setAttribute(delivery.span, ATTR.recordOutcome, outcome)
  }
  try {
    const settings = delivery ?? consumer
    metersOf(settings.options)?.dealtWith(attributesOf(settings, 'process', record.topic), outcome, failure.type)
  } catch (error) {
    reportFailure('counting an outcome', error)
  }
}
