import type { Context } from '@opentelemetry/api'
import { activeContext, activeSettings } from '../active'
import { isSuppressed, toRecordContext } from '../context'
import { resolveOptions } from '../options'
import type { TraceOptions } from '../options'
import type { HeaderList, IncomingHeaders, OutgoingHeaders } from '../../payloads/record'
import { processDefaults } from '../settings'
import type { IncomingTrace } from './verdict'
import { warnOnce } from '../../support/report'
import { anObject, check, withMethods } from '../../support/validate'
import { readContext, recordContextOf } from './read'
import { inShapeOf, plainHeaders } from './shapes'
import { planHeaders } from './plan'
import type { Sending } from './plan'
import { HeaderWriter } from './write'
import { addHop } from './lineage'
import { addPipelineOrigin, UNSENT } from './pipeline-origin'

const aContext = withMethods('getValue', 'setValue')
const BY_HAND: Sending = { injects: true, hasOwnSpan: false, contextIsGiven: true }

/** Reads headers into a context that starts from the root. A bad header is a verdict, never an exception. */
export function extractContext(
  given:
    IncomingHeaders | HeaderList | ReadonlyMap<unknown, unknown> | readonly (readonly unknown[])[] | null | undefined,
  options?: TraceOptions,
): { context: Context; trace: IncomingTrace } {
  const resolved = resolveOptions(activeSettings().options, options)
  const headers = plainHeaders(given)
  const extracted = readContext(headers, resolved)
  return { context: recordContextOf(extracted, headers, resolved), trace: extracted.trace }
}

/** A copy of `headers`, in the same shape, that carries `context`, by default the active one. */
export function injectContext<K = string, V = string>(
  headers: ReadonlyMap<K, V>,
  context?: Context,
  options?: TraceOptions,
): Map<K, V>
export function injectContext(
  headers: HeaderList,
  context?: Context,
  options?: TraceOptions,
): Record<string, Buffer | string>[]
export function injectContext(
  headers?: IncomingHeaders | null,
  context?: Context,
  options?: TraceOptions,
): OutgoingHeaders
export function injectContext(
  given?: object | null,
  context: Context = activeContext(),
  options?: TraceOptions,
): unknown {
  if (given !== undefined && given !== null && !Array.isArray(given)) check('headers', given, anObject)
  check('context', context, aContext)
  const resolved = resolveOptions(activeSettings().options, options)
  const headers = plainHeaders(given) as IncomingHeaders | null | undefined
  const active = toRecordContext(context)
  const plan = planHeaders(headers, active, resolved, BY_HAND)
  const written = new HeaderWriter(resolved).passOn(headers, plan, active)
  // The time in an outbox is part of the pipeline's age.
  if (resolved.pipeline && plan.action !== 'leave')
    addPipelineOrigin(written, active.delivery?.pipelineOrigin ?? { topic: UNSENT, sentAt: Date.now() })
  if (resolved.lineage) addHop(written, headers, plan, active, activeSettings(), undefined)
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
