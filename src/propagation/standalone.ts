import type { Context } from '@opentelemetry/api'
import type { TraceOptions } from '../model/options'
import type { IncomingHeaders, OutgoingHeaders } from '../model/record'
import { anObject, check, withMethods } from '../support/validate'
import type { IncomingTrace } from '../model/verdict'
import { activeContext, inheritedSettings } from '../context/active'
import { carriedScope } from './carried'
import { readIncoming, scopeOf } from './extract'
import { isSuppressed, toScope } from '../context/record-context'
import { HeaderWriter } from './writer'

const aContext = withMethods('getValue', 'setValue')

/** Reads headers into a context that starts from the root. A bad header is a verdict, never an exception. */
export function extractContext(
  headers: IncomingHeaders | null | undefined,
  options?: TraceOptions,
): { context: Context; trace: IncomingTrace } {
  const settings = inheritedSettings(options)
  const incoming = readIncoming(headers, settings)
  return { context: scopeOf(incoming, headers, settings), trace: incoming.trace }
}

/** A new headers object that carries `context`, by default the active one. Trace headers are strings. */
export function injectContext(
  headers?: IncomingHeaders | null,
  context: Context = activeContext(),
  options?: TraceOptions,
): OutgoingHeaders {
  if (headers !== undefined && headers !== null) check('headers', headers, anObject)
  check('context', context, aContext)
  const settings = inheritedSettings(options)
  const scope = toScope(context)
  // Under 'auto' the caller has said which context it wants, so nothing is left to infer.
  const replaces = settings.existingContext === 'auto' || isSuppressed(scope)
  const carried = replaces ? undefined : carriedScope(headers, scope, settings)
  return new HeaderWriter(settings).carrying(headers, carried ?? scope)
}
