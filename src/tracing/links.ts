import type { Link, Span, SpanContext, SpanOptions, TracerProvider } from '@opentelemetry/api'
import type { RecordContext } from './context'
import type { ResolvedOptions } from './options'
import type { Settings } from './settings'
import { INTERNAL, trace } from '../support/otel-api'
import { processDefaults } from './settings'
import { reportFailure } from '../support/report'
import { SAMPLED_FLAG } from './headers/traceparent'
import { offsetAttributes } from './attributes'
import type { OperationAttributes } from './attributes'
import { endSpan, startSpan } from './spans'
import { ATTR } from './attribute-names'

interface Target {
  context: SpanContext
  offset: string | undefined
}

/** For a span's links, for its attributes, and for those of a link. */
export const SDK_DEFAULT_LIMIT = 128

/** The API does not tell a provider's limit, but the first span to lose a link shows it. */
const learntLimits = new WeakMap<TracerProvider, number>()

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
    settings: Settings,
    { spanName, topic }: OperationAttributes,
    { kind, attributes }: SpanOptions,
    parent: RecordContext,
    records: number,
  ): Span {
    const { options } = settings
    const { sampled, unsampled } = this
    const provider = options.tracerProvider ?? trace.getTracerProvider()
    const sdkLimit = learntLimits.get(provider) ?? processDefaults.linkLimit
    let limit = Math.min(options.maxLinks ?? sdkLimit ?? SDK_DEFAULT_LIMIT, sdkLimit ?? Infinity)
    const first = sampled.slice(0, limit).concat(unsampled.slice(0, Math.max(0, limit - sampled.length)))
    const span = startSpan(settings, spanName, { kind, attributes, links: toLinks(options, first) }, parent)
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
      for (let start = 0; limit > 0 && start < left.length; start += limit) {
        const links = toLinks(options, left.slice(start, start + limit))
        held += links.length
        endSpan(startSpan(settings, name, { kind: INTERNAL, links }, parent.withSpan(span)), options)
      }
      const dropped = sampled.length + unsampled.length - held
      if (dropped > 0) span.setAttribute(ATTR.linksDropped, dropped)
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
