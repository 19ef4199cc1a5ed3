import { SpanStatusCode, trace, INVALID_SPAN_CONTEXT } from '@opentelemetry/api'
import type { Link, Span, SpanKind, SpanOptions } from '@opentelemetry/api'
import type { SpanSubject } from '../model/options'
import type { Scope } from '../context/record-context'
import { reportFailure } from '../support/report'
import { annotateClient, annotateMessage } from './annotate'
import type { Failure } from './failure'
import { startAttributes } from '../operations/hooks'
import { ATTR } from './names'
import type { Site } from './site'
import type { Telemetry } from '../operations/telemetry'

export const NO_SPAN: Span = trace.wrapSpanContext(INVALID_SPAN_CONTEXT)

/** Never throws: when the tracer fails, the result is a span that records nothing and has the parent's context. */
export function openSpan(telemetry: Telemetry, name: string, options: SpanOptions, parent: Scope): Span {
  let span: Span | undefined
  try {
    span = telemetry.tracer().startSpan(name, options, parent)
    // A span that cannot give its context must not become active in the application.
    span.spanContext()
    if (span.isRecording()) annotateClient(span, telemetry)
    return span
  } catch (error) {
    reportFailure('starting a span', error)
    if (span !== undefined) endSpan(span)
    return standInFor(parent)
  }
}

export function startSpan(
  telemetry: Telemetry,
  site: Site,
  kind: SpanKind,
  parent: Scope,
  links: Link[] | undefined,
  message?: SpanSubject['message'],
): Span {
  const attributes = startAttributes(telemetry.settings, site, message)
  const span = openSpan(telemetry, site.spanName, { kind, attributes, links }, parent)
  try {
    if (message !== undefined && span.isRecording()) annotateMessage(span, telemetry, message)
  } catch (error) {
    reportFailure('annotating a span', error)
  }
  return span
}

export function endSpan(span: Span, failure?: Failure): void {
  try {
    if (failure !== undefined && span.isRecording()) markFailed(span, failure)
  } catch (error) {
    reportFailure('recording an error', error)
  }
  try {
    span.end()
  } catch (error) {
    reportFailure('ending a span', error)
  }
}

export function setAttribute(span: Span, name: string, value: string | number): void {
  try {
    span.setAttribute(name, value)
  } catch (error) {
    reportFailure('annotating a span', error)
  }
}

function markFailed(span: Span, { type, message, stack }: Failure): void {
  span.setAttribute(ATTR.errorType, type)
  span.setStatus({ code: SpanStatusCode.ERROR, message })
  if (stack !== undefined) span.recordException({ name: type, message, stack })
}

function standInFor(parent: Scope): Span {
  try {
    return parent.span === undefined ? NO_SPAN : trace.wrapSpanContext(parent.span.spanContext())
  } catch {
    return NO_SPAN
  }
}
