import { EMPTY_CONTEXT, isSuppressed, suppress, toRecordContext } from '../context/record-context'
import type { DeliveredBatch, RecordContext } from '../context/record-context'
import { metersOf } from '../metrics/meters'
import type { ConsumedBatch } from '../model/record'
import type { Settings } from '../model/settings'
import { isClean } from '../model/verdict'
import type { IncomingTrace } from '../model/verdict'
import { readContext } from '../propagation/extract'
import { pipelineOriginIn, withPipelineOrigin } from '../propagation/pipeline-origin'
import { annotateVerdict, attributesOf } from '../spans/attributes'
import { LinkSet } from '../spans/links'
import { CONSUMER } from '../support/otel-api'
import { reportFailure } from '../support/report'
import { relationOf, reportContextProblem, shouldTrace, startAttributes } from './hooks'
import type { Operation } from './operation'
import { Processing } from './processing'

const SEVERITY: Record<IncomingTrace['status'], number> = { valid: 0, absent: 1, repaired: 2, invalid: 3 }

/** For a batch that the application has put together. */
export interface Gathering {
  caller: RecordContext
  /** Whether the records were counted, and their context problems reported, when they were delivered. */
  wasCounted: boolean
}

/** Starts one root `process` span that links to the context of each record. */
export function startProcessBatch(
  settings: Settings,
  { topic, partition, records }: ConsumedBatch,
  gathering?: Gathering,
): Operation {
  const { options } = settings
  const attributes = attributesOf(settings, 'process', topic, partition)
  const meters = gathering?.wasCounted ? undefined : metersOf(options)
  const topics = topic === undefined ? [...new Set(records.map((record) => record.topic))] : [topic]
  const batch: DeliveredBatch = {
    topic,
    partition,
    first: records[0]?.offset ?? '0',
    last: records.at(-1)?.offset ?? '-1',
    linkedOnly: topics.some((name) => relationOf(options, name) === 'link') ? new Map() : undefined,
  }
  const processing = new Processing(settings, batch, attributes, meters, records.length)
  let parent = gathering && isSuppressed(gathering.caller) ? suppress(EMPTY_CONTEXT) : EMPTY_CONTEXT
  try {
    if (options.pipeline) {
      processing.pipelineOrigins = records.flatMap(({ headers }) => pipelineOriginIn(headers) ?? [])
      const origin = processing.pipelineOrigin
      if (origin !== undefined) parent = toRecordContext(withPipelineOrigin(parent, origin))
    }
    const links = topics.some((name) => shouldTrace(options, name)) ? new LinkSet() : undefined
    const worst: IncomingTrace = { status: 'valid', reasons: [] }
    const verdicts: IncomingTrace[] = []
    for (const record of records) {
      const { trace, parent: carried } = readContext(record.headers, options)
      if (carried !== undefined) {
        links?.addDistinct(carried, record.offset)
        batch.linkedOnly?.set(carried.spanId, carried.traceId)
      }
      if (meters !== undefined) verdicts.push(trace)
      if (isClean(trace)) continue
      mergeVerdict(worst, trace)
      if (!gathering?.wasCounted) reportContextProblem(options, trace, record)
    }

    if (links !== undefined) {
      const start = { kind: CONSUMER, attributes: startAttributes(options, attributes) }
      const span = (processing.span = links.startSpan(settings, attributes, start, parent, records.length))
      if (span.isRecording()) annotateVerdict(span, worst)
    }
    // Last, so that a meter that throws costs neither the span nor its links.
    const now = Date.now()
    verdicts.forEach((trace, index) => meters?.arrived(attributes, records[index]!.timestamp, trace, now))
  } catch (error) {
    reportFailure('tracing a batch', error)
  }
  return processing.under(parent)
}

function mergeVerdict(worst: IncomingTrace, { status, reasons }: IncomingTrace): void {
  if (SEVERITY[status] > SEVERITY[worst.status]) worst.status = status
  for (const reason of reasons) if (!worst.reasons.includes(reason)) worst.reasons.push(reason)
}
