import type { Context } from '@opentelemetry/api'
import type { HeaderList, IncomingHeaders, OutgoingHeaders } from '../../payloads/record'
import { warnOnce } from '../../support/report'
import { anObject, check, withMethods } from '../../support/validate'
import { activeContext, activeRecordContext, isSuppressed, toRecordContext } from '../context'
import type { TraceOptions } from '../options'
import { processDefaults } from '../process-defaults'
import { DEFAULT_CLIENT } from '../traced-client'
import type { TracedClient } from '../traced-client'
import { planHeaders } from './plan'
import { readContext, recordContextOf } from './read'
import { inShapeOf, plainHeaders } from './shapes'
import type { IncomingTrace } from './verdict'
import { passOn } from './write'

const aContext = withMethods('getValue', 'setValue')

/** That of the running handler, whose options these functions inherit. */
const activeClient = (options: TraceOptions | undefined): TracedClient =>
  (activeRecordContext().handling?.client ?? DEFAULT_CLIENT).withOptions(options)

/** Reads headers into a context that starts from the root. A bad header is a verdict, never an exception. */
export function extractContext(
  given:
    IncomingHeaders | HeaderList | ReadonlyMap<unknown, unknown> | readonly (readonly unknown[])[] | null | undefined,
  options?: TraceOptions,
): { context: Context; trace: IncomingTrace } {
  const client = activeClient(options)
  const headers = plainHeaders(given)
  const extracted = readContext(headers, client)
  return { context: recordContextOf(extracted, headers, client), trace: extracted.trace }
}

type Rest = [context?: Context, options?: TraceOptions]
type OutgoingList = Record<string, Buffer | string>[]

/** A copy of `headers`, in the same shape, that carries `context`, by default the active one. */
export function injectContext<K = string, V = string>(headers: ReadonlyMap<K, V>, ...rest: Rest): Map<K, V>
export function injectContext(headers: HeaderList, ...rest: Rest): OutgoingList
export function injectContext(headers?: IncomingHeaders | null, ...rest: Rest): OutgoingHeaders
/** Undefined has no shape, and gives an object. For a list in every case, pass `message.headers ?? []`. */
export function injectContext(headers: HeaderList | undefined, ...rest: Rest): OutgoingList | OutgoingHeaders
export function injectContext(
  given?: object | null,
  context: Context = activeContext(),
  options?: TraceOptions,
): unknown {
  if (given !== undefined && given !== null && !Array.isArray(given)) check('headers', given, anObject)
  check('context', context, aContext)
  const client = activeClient(options)
  const headers = plainHeaders(given) as IncomingHeaders | null | undefined
  const active = toRecordContext(context)
  // The application has named the context to write, so 'auto' has nothing to infer.
  const mode = client.options.existingContext === 'auto' ? 'replace' : client.options.existingContext
  const written = passOn(client, headers, planHeaders(client, headers, active, false, mode), active, undefined)
  if (
    processDefaults.options &&
    active.span === undefined &&
    written.traceparent === undefined &&
    !isSuppressed(active)
  ) {
    warnOnce(
      'no active span',
      () =>
        'injectContext() was called with no active span, so it wrote no trace. To trace requests, set KAFKA_OTEL_INSTRUMENT=http.',
    )
  }
  return headers === given ? written : inShapeOf(given!, headers!, written)
}
