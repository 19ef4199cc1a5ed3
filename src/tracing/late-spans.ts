// Spans that are written beside a handling's own: for a handler that is stuck, and for a failure in an unsampled trace.
import { createContextKey, isSpanContextValid } from '@opentelemetry/api'
import type { Span } from '@opentelemetry/api'
import type { ConsumedRecord } from '../payloads/record'
import { CONSUMER, INTERNAL, ROOT_CONTEXT, trace } from '../support/otel-api'
import { rateLimit } from '../support/rate-limit'
import { ATTR } from './attribute-names'
import { annotateOffset, startAttributes } from './attributes'
import { EMPTY_CONTEXT, RecordContext } from './context'
import type { Failure } from './failure'
import type { Handling } from './handling'
import { SAMPLED_FLAG } from './headers/traceparent'
import type { Partition } from './partition'
import { endSpan, startSpan } from './spans'

/** Tells a sampler of our set-up to keep the span, whatever its ratio. */
export const KEEP_KEY = createContextKey('kafka-otel.keep')

const mayKeep = rateLimit(10, 1000)

export function keepFailure(handling: Handling, failure: Failure): void {
  const twin = startTwin(handling)
  if (twin !== undefined) endSpan(twin, handling.client, failure)
}

/** A span that never ends is never exported, so a short one under it says that it is stuck on `record`. */
export function markStuck(handling: Handling, partition: Partition, record: ConsumedRecord, message: string): void {
  const { client, context } = handling
  const failure = { type: 'HANDLER_STUCK', message }
  const twin = startTwin(handling)
  if (!(twin ?? handling.span)?.isRecording()) return
  const { atStart } = partition.attributesOf(client, 'process')
  const { [ATTR.operationName]: _name, [ATTR.operationType]: _type, ...attributes } = atStart
  const parent = twin ? keeping(twin) : EMPTY_CONTEXT.withSpan(context.span)
  const span = startSpan(client, `stuck ${partition.topic}`, { kind: INTERNAL, attributes }, parent)
  if (handling.record === undefined) annotateOffset(span, client, record.offset)
  handling.annotate(span)
  endSpan(span, client, failure)
  if (twin !== undefined) endSpan(twin, client, failure)
}

/** Under `keepFailures`, a sampled twin of a span that is not. Undefined past the rate, and with no SDK. */
function startTwin(handling: Handling): Span | undefined {
  const { client, attributes, record, span } = handling
  if (!client.options.keepFailures || span === undefined) return undefined
  const own = span.spanContext()
  const { arrived } = handling.context
  if (!isSpanContextValid(own) || own.traceFlags & SAMPLED_FLAG || own.spanId === arrived?.spanId || !mayKeep())
    return undefined
  // A parent-based sampler follows this flag. It never leaves the process, as no send is made under the twin.
  const above = { ...(arrived?.traceId === own.traceId ? arrived : own), traceFlags: SAMPLED_FLAG, isRemote: true }
  const start = {
    kind: CONSUMER,
    attributes: { ...startAttributes(client, attributes, record?.original.message), [ATTR.sampledLate]: true },
    startTime: handling.startedAt + handling.clockOffset,
  }
  const twin = startSpan(client, attributes.spanName, start, keeping(trace.wrapSpanContext(above)))
  if (!twin.isRecording()) return undefined
  handling.annotate(twin)
  return twin
}

/** The context for a span under `parent` that is to be kept too. */
function keeping(parent: Span): RecordContext {
  return new RecordContext(ROOT_CONTEXT.setValue(KEEP_KEY, true), parent, undefined, undefined)
}
