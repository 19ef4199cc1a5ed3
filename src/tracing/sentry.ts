// Set up for errors only, @sentry/node 10 registers a tracer provider that samples nothing. Our spans then go around it.
import type { Span } from '@opentelemetry/api'
import { trace, unproxied } from '../support/otel-api'
import type { RecordContext } from './context'
import { SAMPLED_FLAG } from './headers/traceparent'

type SentryScope = { getClient?(): { traceProvider?: object; getOptions(): Record<string, unknown> } | undefined }

export function isSentryForErrorsOnly(): boolean {
  const carriers = (globalThis as { __SENTRY__?: Record<string, { defaultCurrentScope?: SentryScope }> }).__SENTRY__
  return Object.values(carriers ?? {}).some((carrier) => {
    const client = carrier?.defaultCurrentScope?.getClient?.()
    if (client?.traceProvider !== unproxied(trace.getTracerProvider())) return false
    return (client.getOptions().tracesSampleRate ?? client.getOptions().tracesSampler) === undefined
  })
}

/** The spans that our own sampler has dropped beside Sentry. */
export const droppedByUs = new WeakSet<Span>()

/** A span of Sentry's is unsampled without anyone having decided so, and would end the trace as a parent. */
export function withoutSentrySpan(parent: RecordContext): RecordContext {
  const { span, arrived, handling } = parent
  if (span === undefined || droppedByUs.has(span)) return parent
  const { traceFlags, spanId } = span.spanContext()
  return traceFlags & SAMPLED_FLAG || spanId === arrived?.spanId ? parent : parent.withSpan(handling?.context.span)
}
