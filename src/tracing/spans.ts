// The one owner of span start and end. Nothing here throws.
import { INVALID_SPAN_CONTEXT, SpanStatusCode } from '@opentelemetry/api'
import type { Span, SpanOptions, Tracer, TracerProvider } from '@opentelemetry/api'
import type { RecordContext } from './context'
import type { Failure } from './failure'
import type { ResolvedOptions } from './options'
import type { Settings } from './settings'
import { globalTracerProvider, trace } from '../support/otel-api'
import { reportFailure } from '../support/report'
import { PACKAGE_NAME, PACKAGE_VERSION } from '../support/version'
import { annotateClient } from './attributes'
import { asBlanked, withoutContent } from './blanking'
import type { Content } from './blanking'
import { noticeLostSampling } from './lost-sampling'
import { ATTR } from './attribute-names'

export const NO_SPAN: Span = trace.wrapSpanContext(INVALID_SPAN_CONTEXT)

const tracers = new WeakMap<TracerProvider, Tracer>()

function tracerOf(provider: TracerProvider): Tracer {
  let tracer = tracers.get(provider)
  if (tracer === undefined) tracers.set(provider, (tracer = provider.getTracer(PACKAGE_NAME, PACKAGE_VERSION)))
  return tracer
}

/** When the tracer fails, the result is a span that records nothing and has the parent's context. */
export function startSpan(settings: Settings, name: string, options: SpanOptions, parent: RecordContext): Span {
  let span: Span | undefined
  try {
    // Looked up each time, since it may be registered after the wrap.
    const provider = settings.options.tracerProvider ?? globalTracerProvider()
    span = tracerOf(provider).startSpan(name, options, parent)
    // A span that cannot give its context must not become active in the application.
    span.spanContext()
    if (span.isRecording()) annotateClient(span, settings)
    else noticeLostSampling(span, parent)
    return span
  } catch (error) {
    reportFailure('starting a span', error)
    if (span !== undefined) endSpan(span, settings.options)
    return standInFor(parent)
  }
}

/** Calls `annotator` if the span records. */
export function annotate<T>(
  span: Span,
  annotator: (span: Span, options: ResolvedOptions, subject: T) => void,
  options: ResolvedOptions,
  subject: T,
): void {
  try {
    if (span.isRecording()) annotator(span, options, subject)
  } catch (error) {
    reportFailure('annotating a span', error)
  }
}

export function setAttribute(span: Span, name: string, value: string | number): void {
  try {
    span.setAttribute(name, value)
  } catch (error) {
    reportFailure('annotating a span', error)
  }
}

/** The failure as the spans of `records` may show it. */
export function shown(failure: Failure, options: ResolvedOptions, span: Span, records: readonly Content[]): Failure {
  try {
    const isQuoted = failure.thrown !== undefined && options.captureErrorMessage
    return isQuoted && (span.isRecording() || options.keepFailures) ? withoutContent(failure, records) : failure
  } catch (error) {
    reportFailure("blanking an error's text", error)
    return { type: failure.type }
  }
}

export function endSpan(span: Span, options: ResolvedOptions, failure?: Failure): void {
  if (failure !== undefined) annotate(span, markFailed, options, asBlanked(failure))
  try {
    span.end()
  } catch (error) {
    reportFailure('ending a span', error)
  }
}

function markFailed(span: Span, { captureErrorMessage }: ResolvedOptions, { type, message, stack }: Failure): void {
  span.setAttribute(ATTR.errorType, type)
  span.setStatus({ code: SpanStatusCode.ERROR, message: captureErrorMessage ? message : undefined })
  if (captureErrorMessage && stack !== undefined) span.recordException({ name: type, message, stack })
}

function standInFor(parent: RecordContext): Span {
  try {
    return parent.span === undefined ? NO_SPAN : trace.wrapSpanContext(parent.span.spanContext())
  } catch {
    return NO_SPAN
  }
}
