import { EMPTY_CONTEXT, isSuppressed, suppress } from './context'
import type { DeliveredBatch, RecordContext } from './context'
import { noteCounted, receiptOf } from './health/receipts'
import type { Receipt } from './health/receipts'
import { metersOf } from './meters'
import type { ConsumedRecord } from '../payloads/record'
import type { Settings } from './settings'
import type { IncomingTrace } from './headers/verdict'
import { readContext } from './headers/read'
import type { Arrival } from './headers/lineage'
import { pipelineOriginIn } from './headers/pipeline-origin'
import { annotateVerdict, attributesOf, isClean } from './attributes'
import { LinkSet } from './links'
import { CONSUMER } from '../support/otel-api'
import { reportFailure } from '../support/report'
import { relationOf, reportContextProblem, shouldTrace, startAttributes } from './hooks'
import { Processing } from './record-handling'

const SEVERITY: Record<IncomingTrace['status'], number> = { valid: 0, absent: 1, repaired: 2, invalid: 3 }

/**
 * Starts one root `process` span that links to the context of each record. They may come from several topics.
 * `caller` is the context of an application that asked for the span; `delivered` is for a client's own delivery.
 */
export function startProcessBatch(
  settings: Settings,
  records: readonly ConsumedRecord[],
  caller?: RecordContext,
  delivered?: { topic: string; partition: number; receipt: Receipt },
): Processing {
  const { options } = settings
  const { topic, partition } = delivered ?? sharedPlace(records)
  const attributes = attributesOf(settings, 'process', topic, partition)
  const receipts = records.map((record) => delivered?.receipt ?? receiptOf(record, caller?.delivery))
  const uncounted = receipts.filter(({ countedUnder }) => countedUnder === undefined).length
  const meters = uncounted > 0 || delivered !== undefined ? metersOf(options) : undefined
  const consumer = receipts[0]?.consumer
  const topics = topic === undefined ? [...new Set(records.map((record) => record.topic))] : [topic]
  const batch: DeliveredBatch = {
    topic,
    partition,
    first: records[0]?.offset ?? '0',
    last: records.at(-1)?.offset ?? '-1',
    linkedOnly: topics.some((name) => relationOf(options, name) === 'link') ? new Map() : undefined,
  }
  const processing = new Processing(settings, consumer, batch, attributes, meters, uncounted)
  for (const [index, record] of records.entries()) if (receipts[index]!.consumer === consumer) processing.hold(record)
  processing.batchRecords = records
  const parent = caller && isSuppressed(caller) ? suppress(EMPTY_CONTEXT) : EMPTY_CONTEXT
  try {
    if (options.pipeline) processing.pipelineOrigins = records.flatMap(({ headers }) => pipelineOriginIn(headers) ?? [])
    const links =
      topics.some((name) => shouldTrace(options, name)) && processing.hasRoomForSpan() ? new LinkSet() : undefined
    const worst: IncomingTrace = { status: 'valid', reasons: [] }
    const arrivals: { timestamp: number | null; trace: IncomingTrace }[] = []
    const causes: Arrival[] | undefined = options.lineage ? [] : undefined
    for (const [index, record] of records.entries()) {
      const receipt = receipts[index]!
      const { trace, parent: carried } = readContext(record.headers, options)
      causes?.push({ record, parent: carried })
      if (carried !== undefined) {
        links?.addDistinct(carried, record.offset)
        batch.linkedOnly?.set(carried.spanId, carried.traceId)
      }
      if (receipt.countedUnder === undefined) {
        noteCounted(record, receipt, options)
        if (meters !== undefined) arrivals.push({ timestamp: record.timestamp, trace })
      }
      if (isClean(trace)) continue
      mergeVerdict(worst, trace)
      reportContextProblem(options, trace, record, receipt.countedUnder)
    }

    if (links !== undefined) {
      const start = { kind: CONSUMER, attributes: startAttributes(options, attributes) }
      const span = (processing.span = links.startSpan(settings, attributes, start, parent, records.length))
      if (span.isRecording()) annotateVerdict(span, worst)
      processing.annotateDelivery(span)
    }
    if (causes !== undefined) processing.noteCause(parent, causes, false)
    // Last, so that a meter that throws costs neither the span nor its links.
    const now = Date.now()
    for (const { timestamp, trace } of arrivals) meters?.arrived(attributes, timestamp, trace, now)
  } catch (error) {
    reportFailure('tracing a batch', error)
  }
  return processing.under(parent)
}

function sharedPlace(records: readonly ConsumedRecord[]): Pick<DeliveredBatch, 'topic' | 'partition'> {
  const [first] = records
  const topic = records.every((record) => record.topic === first?.topic) ? first?.topic : undefined
  const isOnePartition = topic !== undefined && records.every((record) => record.partition === first?.partition)
  return { topic, partition: isOnePartition ? first?.partition : undefined }
}

function mergeVerdict(worst: IncomingTrace, { status, reasons }: IncomingTrace): void {
  if (SEVERITY[status] > SEVERITY[worst.status]) worst.status = status
  for (const reason of reasons) if (!worst.reasons.includes(reason)) worst.reasons.push(reason)
}
