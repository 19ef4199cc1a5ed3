import type { Span } from '@opentelemetry/api'
import { consumedRecord } from '../clients/kafkajs/records'
import { runInside } from '../clients/run'
import { activeContext, activeRecordContext } from '../context/active'
import type { TraceOptions } from '../model/options'
import type { KafkaRecord } from '../model/record'
import { NO_CLIENT, withOptions } from '../model/traced-client'
import { startProcessRecord } from '../operations/process-record'
import { NO_SPAN } from '../spans/lifecycle'
import { trace } from '../support/otel-api'
import { aFunction, aRecord, check } from '../support/validate'

/** Runs `fn` in the record's own span, linked to the span that is active now. Synchronous when `fn` is. */
export function withRecordSpan<R>(record: KafkaRecord, fn: (span: Span) => R, options?: TraceOptions): R {
  check('record', record, aRecord)
  check('fn', fn, aFunction)
  const caller = activeRecordContext()
  const operation = startProcessRecord(
    withOptions(caller.delivery ?? NO_CLIENT, options),
    consumedRecord(record),
    caller,
  )
  return runInside(operation, { method: callWithActiveSpan, self: undefined, args: [fn] }) as R
}

function callWithActiveSpan(fn: (span: Span) => unknown): unknown {
  return fn(trace.getSpan(activeContext()) ?? NO_SPAN)
}
