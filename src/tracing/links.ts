import type { Link, Span, SpanContext, SpanOptions } from '@opentelemetry/api'
import { INTERNAL } from '../support/otel-api'
import { reportFailure } from '../support/report'
import { ATTR } from './attribute-names'
import { offsetAttributes } from './attributes'
import type { OperationAttributes } from './attributes'
import type { RecordContext } from './context'
import { SAMPLED_FLAG } from './headers/traceparent'
import { processDefaults } from './process-defaults'
import { endSpan, startSpan } from './spans'
import type { TracedClient } from './traced-client'

interface Target {
  context: SpanContext
  offset: string | undefined
}

/** For a span's links, for its attributes, and for those of a link. */
export const SDK_DEFAULT_LIMIT = 128

/** The API does not tell a provider's limit, but the first span to lose a link shows it. */
const learntLimits = new WeakMap<object, number>()
const NO_PROVIDER = {}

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
    client: TracedClient,
    { spanName, topic }: OperationAttributes,
    start: SpanOptions,
    parent: RecordContext,
    records: number,
  ): Span {
    const { options, tracerProvider: provider = NO_PROVIDER } = client
    const { sampled, unsampled } = this
    const sdkLimit = learntLimits.get(provider) ?? processDefaults.linkLimit
    let limit = Math.min(options.maxLinks ?? sdkLimit ?? SDK_DEFAULT_LIMIT, sdkLimit ?? Infinity)
    const first = sampled.slice(0, limit).concat(unsampled.slice(0, Math.max(0, limit - sampled.length)))
    const span = startSpan(client, spanName, { ...start, links: toLinks(client, first) }, parent)
    try {
      if (!span.isRecording()) return span
      span.setAttribute(ATTR.batchCount, records)
      let left = sampled.slice(limit)
      let held = first.length
      const { links: kept, droppedLinksCount } = span as { links?: Link[]; droppedLinksCount?: number }
      if (droppedLinksCount && kept) {
        learntLimits.set(provider, (held = limit = kept.length))
        left = sampled.filter(({ context }) => !kept.some((link) => link.context === context))
      }
      const name = topic === undefined ? 'links' : `links ${topic}`
      for (let at = 0; limit > 0 && at < left.length; at += limit) {
        const links = toLinks(client, left.slice(at, at + limit))
        held += links.length
        endSpan(startSpan(client, name, { kind: INTERNAL, links }, parent.withSpan(span)), client)
      }
      const dropped = sampled.length + unsampled.length - held
      if (dropped > 0) span.setAttribute(ATTR.linksDropped, dropped)
    } catch (error) {
      reportFailure('linking a span', error)
    }
    return span
  }
}

function toLinks(client: TracedClient, targets: Target[]): Link[] {
  return targets.map(({ context, offset }) =>
    offset === undefined ? { context } : { context, attributes: offsetAttributes(client, offset) },
  )
}
