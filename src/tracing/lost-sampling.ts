import { isSpanContextValid } from '@opentelemetry/api'
import type { Span } from '@opentelemetry/api'
import type { RecordContext } from './context'
import { propagation } from '../support/otel-api'
import { warnOnce } from '../support/report'
import { SAMPLED_FLAG } from './headers/traceparent'

let hasLookedForSentry = false

/** An unsampled span goes out with its flag clear, which ends the trace in every later service too. */
export function noticeLostSampling(span: Span, parent: RecordContext): void {
  const arrived = parent.span?.spanContext()
  const isLost = arrived?.isRemote === true && (arrived.traceFlags & SAMPLED_FLAG) !== 0
  if (!isLost && hasLookedForSentry) return
  const own = span.spanContext()
  // With no SDK, and while tracing is suppressed, a span has no id of its own.
  if (own.spanId === arrived?.spanId || !isSpanContextValid(own)) return
  hasLookedForSentry = true
  if (isSentryForErrorsOnly()) {
    warnOnce(
      'lost sampling',
      () =>
        'Sentry has registered a tracer provider that samples nothing, so no span is recorded here or in later services. ' +
        'Give Sentry.init() skipOpenTelemetrySetup: true.',
    )
  } else if (isLost) {
    warnOnce(
      'lost sampling',
      () =>
        "the tracer provider's sampler has dropped a record that arrived sampled, so its trace ends here. " +
        'Use a parent-based sampler, such as OTEL_TRACES_SAMPLER=parentbased_traceidratio.',
    )
  }
}

type SentryScope = { getClient?(): { getOptions(): Record<string, unknown> } | undefined }

function isSentryForErrorsOnly(): boolean {
  const carriers = (globalThis as { __SENTRY__?: Record<string, { defaultCurrentScope?: SentryScope }> }).__SENTRY__
  const options = Object.values(carriers ?? {})
    .map((carrier) => carrier?.defaultCurrentScope?.getClient?.()?.getOptions())
    .find(Boolean)
  if (options === undefined || !propagation.fields().includes('sentry-trace')) return false
  return (options.tracesSampleRate ?? options.tracesSampler) === undefined
}
