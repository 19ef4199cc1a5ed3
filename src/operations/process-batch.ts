import { CONSUMER, ROOT_CONTEXT } from '../support/otel-api'
import { readIncoming } from '../propagation/extract'
import { Scope } from '../context/record-context'
import type { RecordBatch } from '../model/record'
import { reportFailure } from '../support/report'
import type { Settings } from '../model/settings'
import { isClean } from '../model/verdict'
import type { IncomingTrace } from '../model/verdict'
import { annotateVerdict } from '../spans/annotate'
import { HandlerRun } from './handler-run'
import { shouldTrace, tellContextProblem } from './hooks'
import { LinkSet } from '../spans/links'
import { invoke } from './operation'
import type { Call } from './operation'
import { telemetryOf } from './telemetry'

const ROOT_SCOPE = new Scope(ROOT_CONTEXT, undefined, undefined, undefined)
const SEVERITY: Record<IncomingTrace['status'], number> = { valid: 0, absent: 1, repaired: 2, invalid: 3 }

/** Makes the call in one root `process` span that links to the context of each record. */
export function processBatch(settings: Settings, batch: RecordBatch, call: Call): unknown {
  let run: HandlerRun | undefined
  try {
    const { topic, partition, messages } = batch
    const telemetry = telemetryOf(settings)
    const site = telemetry.site('process', topic, partition)
    const meters = telemetry.meters()
    const range = { topic, partition, first: messages[0]?.offset ?? '0', last: messages.at(-1)?.offset ?? '-1' }
    run = new HandlerRun(settings, range, site, meters, messages.length)

    const links = shouldTrace(settings, topic) ? new LinkSet() : undefined
    const worst: IncomingTrace = { status: 'valid', reasons: [] }
    const verdicts: IncomingTrace[] = []
    for (const message of messages) {
      const { trace, parent } = readIncoming(message.headers, settings)
      if (parent !== undefined) links?.addDistinct(parent, message.offset)
      if (meters !== undefined) verdicts.push(trace)
      if (isClean(trace)) continue
      mergeVerdict(worst, trace)
      tellContextProblem(settings, trace, { topic, partition, message })
    }

    run.span = links?.startSpan(telemetry, site, CONSUMER, ROOT_SCOPE, messages.length)
    if (run.span?.isRecording()) annotateVerdict(run.span, worst)
    // Last, so that a meter that throws costs neither the span nor its links.
    const now = Date.now()
    verdicts.forEach((trace, index) => meters?.arrived(site, messages[index]!, trace, now))
  } catch (error) {
    reportFailure('tracing a batch', error)
  }
  return run === undefined ? invoke(call) : run.run(ROOT_SCOPE, call)
}

function mergeVerdict(worst: IncomingTrace, { status, reasons }: IncomingTrace): void {
  if (SEVERITY[status] > SEVERITY[worst.status]) worst.status = status
  for (const reason of reasons) if (!worst.reasons.includes(reason)) worst.reasons.push(reason)
}
