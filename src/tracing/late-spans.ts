// Spans that are written after the fact, for a record of a trace that is not sampled.
import { createContextKey, isSpanContextValid } from '@opentelemetry/api'
import type { Span, SpanOptions } from '@opentelemetry/api'
import { RecordContext } from './context'
import type { Settings } from './settings'
import { ROOT_CONTEXT, trace } from '../support/otel-api'
import { rateLimit } from '../support/rate-limit'
import { SAMPLED_FLAG } from './headers/traceparent'
import { startSpan } from './spans'
import { ATTR } from './attribute-names'

/** Tells a sampler of our set-up to keep the span, whatever its ratio. */
export const KEEP_KEY = createContextKey('kafka-otel.keep')

const mayKeep = rateLimit(10, 1000)

/** A sampled twin of `unsampled`, under its parent if it has one. Undefined past the rate, and with no SDK. */
export function startLate(
  settings: Settings,
  name: string,
  options: SpanOptions,
  unsampled: Span,
  parent: Span | undefined,
): Span | undefined {
  const own = unsampled.spanContext()
  const above = parent?.spanContext()
  if (!isSpanContextValid(own) || own.traceFlags & SAMPLED_FLAG || own.spanId === above?.spanId || !mayKeep())
    return undefined
  // A parent-based sampler follows this flag. It never leaves the process, as no send is made under this span.
  const sampled = trace.wrapSpanContext({ ...(above ?? own), traceFlags: SAMPLED_FLAG, isRemote: true })
  return startSpan(
    settings,
    name,
    { ...options, attributes: { ...options.attributes, [ATTR.sampledLate]: true } },
    keeping(sampled),
  )
}

/** The context for a span under `parent` that is to be kept too. */
export function keeping(parent: Span): RecordContext {
  return new RecordContext(ROOT_CONTEXT.setValue(KEEP_KEY, true), parent, undefined, undefined)
}
