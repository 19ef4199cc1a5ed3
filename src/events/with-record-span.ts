import type { Span } from '@opentelemetry/api'
import { trace } from '../support/otel-api'
import type { TraceOptions } from '../model/options'
import { activeContext, inheritedSettings } from '../context/active'
import { toScope } from '../context/record-context'
import type { KafkaRecord } from '../model/record'
import type { Settings } from '../model/settings'
import { processRecord } from '../operations/process-record'
import { NO_SPAN } from '../spans/spans'
import { aFunction, aRecord, check } from '../support/validate'

/** Runs `fn` in the record's own span, linked to the span that is active now. Synchronous when `fn` is. */
export function withRecordSpan<R>(record: KafkaRecord, fn: (span: Span) => R, options?: TraceOptions): R {
  check('record', record, aRecord)
  check('fn', fn, aFunction)
  return inRecordSpan(inheritedSettings(options), record, fn)
}

export function inRecordSpan<R>(settings: Settings, record: KafkaRecord, fn: (span: Span) => R): R {
  const call = { method: callWithActiveSpan, self: undefined, args: [fn] }
  return processRecord(settings, record, call, toScope(activeContext())) as R
}

function callWithActiveSpan(fn: (span: Span) => unknown): unknown {
  return fn(trace.getSpan(activeContext()) ?? NO_SPAN)
}
