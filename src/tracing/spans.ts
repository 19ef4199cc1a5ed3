// The one owner of span start and end. Nothing here throws.
import { INVALID_SPAN_CONTEXT, SpanStatusCode } from '@opentelemetry/api'
import type { Span, SpanOptions } from '@opentelemetry/api'
import { trace } from '../support/otel-api'
import { reportFailure } from '../support/report'
import { ATTR } from './attribute-names'
import { annotateClient } from './attributes'
import { asBlanked, withoutContent } from './blanking'
import type { Content } from './blanking'
import type { RecordContext } from './context'
import type { Failure } from './failure'
import { noticeLostSampling } from './lost-sampling'
import { droppedByUs, withoutSentrySpan } from './sentry'
import type { TracedClient } from './traced-client'

export const NO_SPAN: Span = trace.wrapSpanContext(INVALID_SPAN_CONTEXT)

/** When the tracer fails, the result is a span that records nothing and has the parent's context. */
export function startSpan(client: TracedClient, name: string, options: SpanOptions, parent: RecordContext): Span {
  let span: Span | undefined
  try {
    span = client.tracer?.startSpan(name, options, client.isBesideSentry ? withoutSentrySpan(parent) : parent)
    if (span === undefined) return standInFor(parent)
    // A span that cannot give its context must not become active in the application.
    span.spanContext()
    if (span.isRecording()) annotateClient(span, client)
    else if (client.isBesideSentry) droppedByUs.add(span)
    else noticeLostSampling(span, parent)
    return span
  } catch (error) {
    reportFailure('starting a span', error)
    if (span !== undefined) endSpan(span, client, undefined, options.startTime as number | undefined)
    return standInFor(parent)
  }
}

/** Calls `annotator` if the span records. */
export function annotate<T>(
  span: Span,
  annotator: (span: Span, client: TracedClient, subject: T) => void,
  client: TracedClient,
  subject: T,
): void {
  try {
    if (span.isRecording()) annotator(span, client, subject)
  } catch (error) {
    reportFailure('annotating a span', error)
  }
}

/** The failure as the spans of `records` may show it. */
export function shown(failure: Failure, { options }: TracedClient, span: Span, records: readonly Content[]): Failure {
  try {
    const isQuoted = failure.thrown !== undefined && options.captureErrorMessage
    return isQuoted && (span.isRecording() || options.keepFailures) ? withoutContent(failure, records) : failure
  } catch (error) {
    reportFailure("blanking an error's text", error)
    return { type: failure.type }
  }
}

/** `endTime` is in epoch milliseconds. */
export function endSpan(span: Span, client: TracedClient, failure?: Failure, endTime?: number): void {
  if (failure !== undefined) annotate(span, markFailed, client, { ...asBlanked(failure), endTime })
  try {
    span.end(endTime)
  } catch (error) {
    reportFailure('ending a span', error)
  }
}

function markFailed(span: Span, { options }: TracedClient, failure: Failure & { endTime: number | undefined }): void {
  const { type, message, stack, endTime } = failure
  span.setAttribute(ATTR.errorType, type)
  span.setStatus({ code: SpanStatusCode.ERROR, message: options.captureErrorMessage ? message : undefined })
  if (options.captureErrorMessage && stack !== undefined) span.recordException({ name: type, message, stack }, endTime)
}

function standInFor(parent: RecordContext): Span {
  try {
    return parent.span === undefined ? NO_SPAN : trace.wrapSpanContext(parent.span.spanContext())
  } catch {
    return NO_SPAN
  }
}
