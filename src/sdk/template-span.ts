import { SpanStatusCode } from '@opentelemetry/api'
import type { Attributes, Exception, HrTime, Link, Span, SpanContext, SpanStatus, TimeInput } from '@opentelemetry/api'
import { performance } from '../support/globals'
import type { ExportedResource, ExportedScope, ExportedSpan, Template } from './export/encoding'

/** What all the spans of one provider share. */
export interface SpanProvider {
  readonly resource: ExportedResource
  readonly scope: ExportedScope
  readonly maxAttributes: number
  readonly maxTextLength: number
  onEnd(span: TemplateSpan): void
  /** A span of the SDK's with the same ids and content, which is exported in its place. */
  successorOf(span: TemplateSpan): Span & ExportedSpan
}

const UNSET = { code: SpanStatusCode.UNSET }
const NO_EVENTS: ExportedSpan['events'] = []

/** The SDK takes a smaller number for a reading of the monotonic clock. */
export function isEpochMillis(time: unknown): time is number {
  return typeof time === 'number' && time > 1e12
}

/** True for a value that every SDK keeps as it is. */
export function isPlain(value: unknown, maxTextLength: number): boolean {
  return typeof value === 'string'
    ? value.length <= maxTextLength
    : typeof value === 'number' || typeof value === 'boolean'
}

/**
 * A sampled span that is a template and a few plain attributes more, as nearly all of ours are.
 * At anything else, such as an event or a limit, it is promoted to a span of the SDK's, so that no rule is kept twice.
 */
export class TemplateSpan implements Span, ExportedSpan {
  /** Names and values in turn. */
  readonly added: unknown[] = []
  private successor: (Span & ExportedSpan) | undefined = undefined
  private readonly startedAt: number
  private readonly ticks: number | undefined
  private millis = -1

  constructor(
    private readonly provider: SpanProvider,
    readonly template: Template,
    public name: string,
    readonly kind: number,
    private readonly context: SpanContext,
    readonly parentSpanContext: SpanContext | undefined,
    private readonly firstLinks: Link[],
    startTime: number | undefined,
  ) {
    // As in the SDK, the wall clock gives the start and the monotonic one the length, unless the start is given.
    this.startedAt = startTime ?? Date.now()
    this.ticks = startTime === undefined ? performance.now() : undefined
  }

  spanContext(): SpanContext {
    return this.context
  }

  isRecording(): boolean {
    return this.millis < 0
  }

  setAttribute(key: string, value: Parameters<Span['setAttribute']>[1]): this {
    if (this.successor === undefined && this.millis < 0 && this.takes(key, value)) this.added.push(key, value)
    else this.promote()?.setAttribute(key, value)
    return this
  }

  setAttributes(attributes: Attributes): this {
    for (const key in attributes) if (Object.hasOwn(attributes, key)) this.setAttribute(key, attributes[key]!)
    return this
  }

  addEvent(name: string, attributesOrTime?: Attributes | TimeInput, time?: TimeInput): this {
    const isTime =
      typeof attributesOrTime === 'number' || attributesOrTime instanceof Date || Array.isArray(attributesOrTime)
    this.promote()?.addEvent(name, attributesOrTime, time ?? (isTime ? undefined : this.now()))
    return this
  }

  addLink(link: Link): this {
    this.promote()?.addLink(link)
    return this
  }

  addLinks(links: Link[]): this {
    this.promote()?.addLinks(links)
    return this
  }

  setStatus(status: SpanStatus): this {
    this.promote()?.setStatus(status)
    return this
  }

  updateName(name: string): this {
    this.promote()?.updateName((this.name = name))
    return this
  }

  recordException(exception: Exception, time?: TimeInput): void {
    this.promote()?.recordException(exception, time ?? this.now())
  }

  end(time?: TimeInput): void {
    if (this.millis >= 0) return
    const successor = time === undefined || isEpochMillis(time) ? this.successor : this.promote()
    this.millis = isEpochMillis(time) ? Math.max(0, time - this.startedAt) : this.elapsed()
    if (successor === undefined) this.provider.onEnd(this)
    else successor.end(time ?? this.endTime)
  }

  /** Undefined once it is too late for that. */
  promote(): Span | undefined {
    return this.millis < 0 ? (this.successor ??= this.provider.successorOf(this)) : undefined
  }

  private takes(key: string, value: unknown): boolean {
    const { added, template, provider } = this
    if (typeof key !== 'string' || key === '' || !isPlain(value, provider.maxTextLength)) return false
    if (template.count + added.length / 2 >= provider.maxAttributes || key in template.attributes) return false
    for (let at = 0; at < added.length; at += 2) if (added[at] === key) return false
    return true
  }

  private now(): HrTime {
    return timeAt(this.startedAt, this.elapsed())
  }

  private elapsed(): number {
    return this.ticks === undefined ? Math.max(0, Date.now() - this.startedAt) : performance.now() - this.ticks
  }

  // The rest is the SDK's `ReadableSpan`, for the export and for code that looks into the active span.

  get attributes(): Attributes {
    if (this.successor !== undefined) return this.successor.attributes as Attributes
    const { added } = this
    const all: Record<string, unknown> = { ...this.template.attributes }
    for (let at = 0; at < added.length; at += 2) all[added[at] as string] = added[at + 1]
    return all as Attributes
  }

  get startTime(): HrTime {
    return timeAt(this.startedAt, 0)
  }

  get endTime(): HrTime {
    return this.millis < 0 ? [0, 0] : timeAt(this.startedAt, this.millis)
  }

  get links(): ExportedSpan['links'] {
    return this.successor?.links ?? this.firstLinks
  }

  get events(): ExportedSpan['events'] {
    return this.successor?.events ?? NO_EVENTS
  }

  get status(): ExportedSpan['status'] {
    return this.successor?.status ?? UNSET
  }

  get droppedAttributesCount(): number {
    return this.successor?.droppedAttributesCount ?? 0
  }

  get droppedEventsCount(): number {
    return this.successor?.droppedEventsCount ?? 0
  }

  get droppedLinksCount(): number {
    return this.successor?.droppedLinksCount ?? 0
  }

  get resource(): ExportedResource {
    return this.provider.resource
  }

  get instrumentationScope(): ExportedScope {
    return this.provider.scope
  }
}

/** Added up in two parts, since a double cannot hold the nanoseconds since 1970. */
function timeAt(epochMillis: number, millisLater: number): HrTime {
  const seconds = Math.floor(epochMillis / 1000)
  const nanos = Math.round((epochMillis - 1000 * seconds + millisLater) * 1e6)
  const carried = Math.floor(nanos / 1e9)
  return [seconds + carried, nanos - 1e9 * carried]
}
