import { EMPTY_CONTEXT } from '../context/record-context'
import type { DeliveredBatch } from '../context/record-context'
import { metersOf } from '../metrics/meters'
import type { ConsumedBatch } from '../model/record'
import type { TracedClient } from '../model/traced-client'
import { isClean } from '../model/verdict'
import type { IncomingTrace } from '../model/verdict'
import { readContext } from '../propagation/extract'
import { annotateVerdict, attributesOf } from '../spans/attributes'
import { LinkSet } from '../spans/links'
import { CONSUMER } from '../support/otel-api'
import { reportFailure } from '../support/report'
import { relationOf, reportContextProblem, shouldTrace, startAttributes } from './hooks'
import type { Operation } from './operation'
import { Processing } from './processing'

const SEVERITY: Record<IncomingTrace['status'], number> = { valid: 0, absent: 1, repaired: 2, invalid: 3 }

/** Starts one root `process` span that links to the context of each record. */
export function startProcessBatch(traced: TracedClient, { topic, partition, records }: ConsumedBatch): Operation {
  const { options } = traced
  const attributes = attributesOf(traced, 'process', topic, partition)
  const meters = metersOf(options)
  const batch: DeliveredBatch = {
    topic,
    partition,
    first: records[0]?.offset ?? '0',
    last: records.at(-1)?.offset ?? '-1',
    linkedOnly: relationOf(options, topic) === 'link' ? new Map() : undefined,
  }
  const processing = new Processing(traced, batch, attributes, meters, records.length)
  try {
    const links = shouldTrace(options, topic) ? new LinkSet() : undefined
    const worst: IncomingTrace = { status: 'valid', reasons: [] }
    const verdicts: IncomingTrace[] = []
    for (const record of records) {
      const { trace, parent } = readContext(record.headers, options)
      if (parent !== undefined) {
        links?.addDistinct(parent, record.offset)
        batch.linkedOnly?.set(parent.spanId, parent.traceId)
      }
      if (meters !== undefined) verdicts.push(trace)
      if (isClean(trace)) continue
      mergeVerdict(worst, trace)
      reportContextProblem(options, trace, record)
    }

    if (links !== undefined) {
      const start = { kind: CONSUMER, attributes: startAttributes(options, attributes) }
      const span = (processing.span = links.startSpan(traced, attributes, start, EMPTY_CONTEXT, records.length))
      if (span.isRecording()) annotateVerdict(span, worst)
    }
    // Last, so that a meter that throws costs neither the span nor its links.
    const now = Date.now()
    verdicts.forEach((trace, index) => meters?.arrived(attributes, records[index]!.timestamp, trace, now))
  } catch (error) {
    reportFailure('tracing a batch', error)
  }
  return processing.under(EMPTY_CONTEXT)
}

function mergeVerdict(worst: IncomingTrace, { status, reasons }: IncomingTrace): void {
  if (SEVERITY[status] > SEVERITY[worst.status]) worst.status = status
  for (const reason of reasons) if (!worst.reasons.includes(reason)) worst.reasons.push(reason)
}
