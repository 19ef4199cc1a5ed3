import type { Tracer, TracerProvider } from '@opentelemetry/api'
import { PACKAGE_NAME } from '../support/version'

/**
 * For a provider whose sampler reads ids alone. The SDK copies a span's start attributes three times for the sake of
 * samplers that read them, so our tracer adds them once the span is known to record.
 */
export function addAttributesLate(provider: TracerProvider): void {
  const getTracer = provider.getTracer.bind(provider)
  provider.getTracer = (scope, ...more) => {
    const tracer = getTracer(scope, ...more)
    if (scope !== PACKAGE_NAME) return tracer
    const startSpan: Tracer['startSpan'] = (
      name,
      { kind, startTime, root, attributes = {}, links = [] } = {},
      parent,
    ) => {
      const span = tracer.startSpan(name, { kind, startTime, root }, parent)
      return span.isRecording() ? span.setAttributes(attributes).addLinks(links) : span
    }
    return { startSpan, startActiveSpan: tracer.startActiveSpan.bind(tracer) }
  }
}
