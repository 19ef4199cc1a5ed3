import type { Link, Span, SpanContext, SpanOptions } from '@opentelemetry/api'
import type { RecordContext } from '../context/record-context'
import type { ResolvedOptions } from '../model/options'
import type { TracedClient } from '../model/traced-client'
import { INTERNAL } from '../support/otel-api'
import { reportFailure } from '../support/report'
import { SAMPLED_FLAG } from '../w3c/traceparent'
import { offsetAttributes } from './attributes'
import type { OperationAttributes } from './attributes'
import { endSpan, startSpan } from './lifecycle'
import { ATTR } from './names'

interface Target {
  context: SpanContext
  offset: string | undefined
}

/** The contexts that one span links to, where there may be more than a span can hold. */
export class LinkSet {
  private readonly sampled: Target[] = []
  private readonly unsampled: Target[] = []
  private traceIds: Map<string, string> | undefined

  /** For a context that cannot be in the set yet. */
  add(context: SpanContext, offset?: string): void {
    const targets = context.traceFlags & SAMPLED_FLAG ? this.sampled : this.unsampled
    targets.push({ context, offset })
  }

  addDistinct(context: SpanContext, offset?: string): void {
    const { traceId, spanId } = context
    const seen = (this.traceIds ??= new Map())
    const holder = seen.get(spanId)
    // Two traces seldom share a span id, so the longer key is seldom made.
    if (holder === traceId || (holder !== undefined && seen.has(traceId + spanId))) return
    seen.set(holder === undefined ? spanId : traceId + spanId, traceId)
    this.add(context, offset)
  }

  /** Sampled contexts go first. Those that do not fit go on child spans; unsampled ones are only counted. */
  startSpan(
    traced: TracedClient,
    { spanName, topic }: OperationAttributes,
    { kind, attributes }: SpanOptions,
    parent: RecordContext,
    records: number,
  ): Span {
    const { options } = traced
    const { maxLinks } = options
    const { sampled, unsampled } = this
    const room = Math.max(0, maxLinks - sampled.length)
    const first = sampled.slice(0, maxLinks).concat(unsampled.slice(0, room))
    const span = startSpan(traced, spanName, { kind, attributes, links: toLinks(options, first) }, parent)
    try {
      if (!span.isRecording()) return span
      span.setAttribute(ATTR.batchCount, records)
      if (unsampled.length > room) span.setAttribute(ATTR.linksDropped, unsampled.length - room)
      const name = topic === undefined ? 'links' : `links ${topic}`
      for (let start = maxLinks; start < sampled.length; start += maxLinks) {
        const links = toLinks(options, sampled.slice(start, start + maxLinks))
        endSpan(startSpan(traced, name, { kind: INTERNAL, links }, parent.withSpan(span)), options)
      }
    } catch (error) {
      reportFailure('linking a span', error)
    }
    return span
  }
}

function toLinks(options: ResolvedOptions, targets: Target[]): Link[] {
  return targets.map(({ context, offset }) =>
    offset === undefined ? { context } : { context, attributes: offsetAttributes(options, offset) },
  )
}
