import type { Span } from '@opentelemetry/api'
import type { ClientRecord } from '../../payloads/record'
import { aFunction, check } from '../../support/validate'
import type { Rule } from '../../support/validate'
import { recordOf } from '../clients/table'
import { activeRecordContext, runIn } from '../context'
import { endWith } from '../ending'
import type { Ending } from '../ending'
import type { Handling } from '../handling'
import type { TraceOptions } from '../options'
import { clientOf, handleBatch, workOn } from '../record-owner'
import { NO_SPAN } from '../spans'
import { DEFAULT_CLIENT } from '../traced-client'

const aList: Rule = { expected: 'an array', accepts: Array.isArray }

/** Runs `fn` in the record's own span, which starts here unless it is open. Synchronous when `fn` is. */
export function withRecordSpan<R>(record: ClientRecord, fn: (span: Span) => R, options?: TraceOptions): R {
  const consumed = recordOf(record)
  check('fn', fn, aFunction)
  const work = workOn(consumed, options)
  return runWithSpan(work.handling, work, fn)
}

/** Runs `fn` in one span, the root of a new trace, that links to the trace of each record. Synchronous when `fn` is. */
export function withBatchSpan<R>(records: readonly ClientRecord[], fn: (span: Span) => R, options?: TraceOptions): R {
  check('records', records, aList)
  check('fn', fn, aFunction)
  const consumed = records.map((record, index) => recordOf(record, `records[${index}]`))
  const caller = activeRecordContext()
  const client = consumed[0] ? clientOf(consumed[0], caller.handling) : (caller.handling?.client ?? DEFAULT_CLIENT)
  const batch = handleBatch(client.withOptions(options), consumed, { caller })
  return runWithSpan(batch, batch, fn)
}

function runWithSpan<R>({ context }: Handling, work: Ending, fn: (span: Span) => R): R {
  return runIn(context, endWith, work, { method: fn, self: undefined, args: [context.span ?? NO_SPAN] }) as R
}
