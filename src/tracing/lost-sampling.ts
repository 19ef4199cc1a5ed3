import { isSpanContextValid } from '@opentelemetry/api'
import type { Span } from '@opentelemetry/api'
import type { RecordContext } from './context'
import { warnOnce } from '../support/report'
import { SAMPLED_FLAG } from './headers/traceparent'
import { isSentryForErrorsOnly } from './sentry'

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
        'Add --import kafka-otel/register, or call startTracing().',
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
