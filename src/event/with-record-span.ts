import type { Span } from '@opentelemetry/api'
import { trace } from '../api'
import type { TraceOptions } from '../options'
import { activeContext, inheritedSettings } from '../propagation/active'
import { toScope } from '../propagation/scope'
import type { KafkaRecord } from '../record'
import type { Settings } from '../settings'
import { processRecord } from '../telemetry/process-record'
import { NO_SPAN } from '../telemetry/spans'
import { aFunction, aRecord, check } from '../validate'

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
