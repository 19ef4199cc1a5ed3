import type { Context } from '@opentelemetry/api'
import { activeClient, activeContext } from '../context/active'
import { toRecordContext } from '../context/record-context'
import { resolveOptions } from '../model/options'
import type { TraceOptions } from '../model/options'
import type { IncomingHeaders, OutgoingHeaders } from '../model/record'
import type { IncomingTrace } from '../model/verdict'
import { readContext, recordContextOf } from '../propagation/extract'
import { planHeaders } from '../propagation/header-plan'
import type { Sending } from '../propagation/header-plan'
import { HeaderWriter } from '../propagation/header-writer'
import { anObject, check, withMethods } from '../support/validate'
import { warnOfHeaderShape } from './kafkajs/records'

const aContext = withMethods('getValue', 'setValue')
const BY_HAND: Sending = { injects: true, hasOwnSpan: false, contextIsGiven: true }

/** Reads headers into a context that starts from the root. A bad header is a verdict, never an exception. */
export function extractContext(
  headers: IncomingHeaders | null | undefined,
  options?: TraceOptions,
): { context: Context; trace: IncomingTrace } {
  const resolved = resolveOptions(activeClient().options, options)
  warnOfHeaderShape(headers)
  const extracted = readContext(headers, resolved)
  return { context: recordContextOf(extracted, headers, resolved), trace: extracted.trace }
}

/** A new headers object that carries `context`, by default the active one. Trace headers are strings. */
export function injectContext(
  headers?: IncomingHeaders | null,
  context: Context = activeContext(),
  options?: TraceOptions,
): OutgoingHeaders {
  if (headers !== undefined && headers !== null) check('headers', headers, anObject)
  check('context', context, aContext)
  const resolved = resolveOptions(activeClient().options, options)
  warnOfHeaderShape(headers)
  const given = toRecordContext(context)
  return new HeaderWriter(resolved).passOn(headers, planHeaders(headers, given, resolved, BY_HAND), given)
}
