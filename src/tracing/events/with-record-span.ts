import type { Span } from '@opentelemetry/api'
import { underHandlerOptions } from '../clients/shared/handlers'
import { runInside } from '../clients/shared/run'
import { recordOf, settingsOf } from '../clients/table'
import { activeContext, activeRecordContext } from '../active'
import type { TraceOptions } from '../options'
import type { ClientRecord } from '../../payloads/record'
import { DEFAULT_SETTINGS } from '../settings'
import { startProcessBatch } from '../batch-handling'
import { startProcessRecord } from '../record-handling'
import { NO_SPAN } from '../spans'
import { trace } from '../../support/otel-api'
import { aFunction, check } from '../../support/validate'
import type { Rule } from '../../support/validate'

const aList: Rule = { expected: 'an array', accepts: Array.isArray }

/** Runs `fn` in the record's own span, linked to the span that is active now. Synchronous when `fn` is. */
export function withRecordSpan<R>(record: ClientRecord, fn: (span: Span) => R, options?: TraceOptions): R {
  const consumed = recordOf(record)
  check('fn', fn, aFunction)
  const caller = activeRecordContext()
  const operation = startProcessRecord(
    underHandlerOptions(settingsOf(consumed, caller.delivery), options),
    consumed,
    caller,
  )
  return runInside(operation, { method: callWithActiveSpan, self: undefined, args: [fn] }) as R
}

/** Runs `fn` in one span, the root of a new trace, that links to the trace of each record. Synchronous when `fn` is. */
export function withBatchSpan<R>(records: readonly ClientRecord[], fn: (span: Span) => R, options?: TraceOptions): R {
  check('records', records, aList)
  check('fn', fn, aFunction)
  const consumed = records.map((record, index) => recordOf(record, `records[${index}]`))
  const caller = activeRecordContext()
  const client =
    consumed[0] === undefined ? (caller.delivery ?? DEFAULT_SETTINGS) : settingsOf(consumed[0], caller.delivery)
  const operation = startProcessBatch(underHandlerOptions(client, options), consumed, caller)
  return runInside(operation, { method: callWithActiveSpan, self: undefined, args: [fn] }) as R
}

function callWithActiveSpan(fn: (span: Span) => unknown): unknown {
  return fn(trace.getSpan(activeContext()) ?? NO_SPAN)
}
