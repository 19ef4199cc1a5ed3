import type { Link, Span, SpanContext, SpanKind } from '@opentelemetry/api'
import { INTERNAL } from '../support/otel-api'
import type { Scope } from '../context/record-context'
import { reportFailure } from '../support/report'
import { SAMPLED_FLAG } from '../w3c/traceparent'
import { offsetAttributes } from './annotate'
import { ContextSet } from './context-set'
import { ATTR } from './names'
import type { Site } from './site'
import { endSpan, openSpan, startSpan } from './spans'
import type { Telemetry } from '../operations/telemetry'

interface Target {
  context: SpanContext
  offset: string | undefined
}

/** The contexts that one span links to, where there may be more than a span can hold. */
export class LinkSet {
  private readonly sampled: Target[] = []
  private readonly unsampled: Target[] = []
  private seen: ContextSet | undefined

  /** For a context that cannot be in the set yet. */
  add(context: SpanContext, offset?: string): void {
    const targets = context.traceFlags & SAMPLED_FLAG ? this.sampled : this.unsampled
    targets.push({ context, offset })
  }

  addDistinct(context: SpanContext, offset?: string): void {
    if ((this.seen ??= new ContextSet()).addIfNew(context)) this.add(context, offset)
  }

  /** Sampled contexts go first. Those that do not fit go on child spans; unsampled ones are only counted. */
  startSpan(telemetry: Telemetry, site: Site, kind: SpanKind, parent: Scope, records: number): Span {
    const { maxLinks } = telemetry.settings
    const { sampled, unsampled } = this
    const room = Math.max(0, maxLinks - sampled.length)
    const first = sampled.slice(0, maxLinks).concat(unsampled.slice(0, room))
    const span = startSpan(telemetry, site, kind, parent, toLinks(telemetry, first))
    try {
      if (!span.isRecording()) return span
      span.setAttribute(ATTR.batchCount, records)
      if (unsampled.length > room) span.setAttribute(ATTR.linksDropped, unsampled.length - room)
      const name = site.topic === undefined ? 'links' : `links ${site.topic}`
      for (let start = maxLinks; start < sampled.length; start += maxLinks) {
        const links = toLinks(telemetry, sampled.slice(start, start + maxLinks))
        endSpan(openSpan(telemetry, name, { kind: INTERNAL, links }, parent.withSpan(span)))
      }
    } catch (error) {
      reportFailure('linking a span', error)
    }
    return span
  }
}

function toLinks(telemetry: Telemetry, targets: Target[]): Link[] {
  return targets.map(({ context, offset }) =>
    offset === undefined ? { context } : { context, attributes: offsetAttributes(telemetry, offset) },
  )
}
