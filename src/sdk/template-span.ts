import { SpanStatusCode } from '@opentelemetry/api'
import type { Attributes, Exception, HrTime, Link, Span, SpanContext, SpanStatus, TimeInput } from '@opentelemetry/api'
import { performance } from '../support/globals'
import type { ExportedResource, ExportedScope, ExportedSpan, Template } from './export/encoding'

/** What all the spans of one provider share. */
export interface SpanHome {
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

/** True for a value that every SDK keeps as it is. */
export function isPlain(value: unknown, maxTextLength: number): boolean {
  return typeof value === 'string'
    ? value.length <= maxTextLength
    : typeof value === 'number' || typeof value === 'boolean'
}

/**
 * A sampled span that is a template and a few plain attributes more, as nearly all of ours are.
 * At anything else, such as an event or a limit, it hands over to a span of the SDK's, so that no rule is kept twice.
 */
export class TemplateSpan implements Span, ExportedSpan {
  /** Names and values in turn. */
  readonly added: unknown[] = []
  private successor: (Span & ExportedSpan) | undefined = undefined
  // As in the SDK, the wall clock gives the start and the monotonic one the length.
  private readonly startedAt = Date.now()
  private readonly ticks = performance.now()
  private millis = -1

  constructor(
    private readonly home: SpanHome,
    readonly template: Template,
    public name: string,
    readonly kind: number,
    private readonly context: SpanContext,
    readonly parentSpanContext: SpanContext | undefined,
    private readonly firstLinks: Link[],
  ) {}

  spanContext(): SpanContext {
    return this.context
  }

  isRecording(): boolean {
    return this.millis < 0
  }

  setAttribute(key: string, value: Parameters<Span['setAttribute']>[1]): this {
    if (this.successor === undefined && this.millis < 0 && this.takes(key, value)) this.added.push(key, value)
    else this.handOver()?.setAttribute(key, value)
    return this
  }

  setAttributes(attributes: Attributes): this {
    for (const key in attributes) if (Object.hasOwn(attributes, key)) this.setAttribute(key, attributes[key]!)
    return this
  }

  addEvent(name: string, attributesOrTime?: Attributes | TimeInput, time?: TimeInput): this {
    const isTime =
      typeof attributesOrTime === 'number' || attributesOrTime instanceof Date || Array.isArray(attributesOrTime)
    this.handOver()?.addEvent(name, attributesOrTime, time ?? (isTime ? undefined : this.now()))
    return this
  }

  addLink(link: Link): this {
    this.handOver()?.addLink(link)
    return this
  }

  addLinks(links: Link[]): this {
    this.handOver()?.addLinks(links)
    return this
  }

  setStatus(status: SpanStatus): this {
    this.handOver()?.setStatus(status)
    return this
  }

  updateName(name: string): this {
    this.handOver()?.updateName((this.name = name))
    return this
  }

  recordException(exception: Exception, time?: TimeInput): void {
    this.handOver()?.recordException(exception, time ?? this.now())
  }

  end(time?: TimeInput): void {
    if (this.millis >= 0) return
    const successor = time === undefined ? this.successor : this.handOver()
    this.millis = performance.now() - this.ticks
    if (successor === undefined) this.home.onEnd(this)
    else successor.end(time ?? this.endTime)
  }

  /** Undefined once it is too late for that. */
  handOver(): Span | undefined {
    return this.millis < 0 ? (this.successor ??= this.home.successorOf(this)) : undefined
  }

  private takes(key: string, value: unknown): boolean {
    const { added, template, home } = this
    if (typeof key !== 'string' || key === '' || !isPlain(value, home.maxTextLength)) return false
    if (template.count + added.length / 2 >= home.maxAttributes || key in template.attributes) return false
    for (let at = 0; at < added.length; at += 2) if (added[at] === key) return false
    return true
  }

  private now(): HrTime {
    return timeAt(this.startedAt, performance.now() - this.ticks)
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
    return this.home.resource
  }

  get instrumentationScope(): ExportedScope {
    return this.home.scope
  }
}

/** Added up in two parts, since a double cannot hold the nanoseconds since 1970. */
function timeAt(epochMillis: number, millisLater: number): HrTime {
  const seconds = Math.floor(epochMillis / 1000)
  const nanos = Math.round((epochMillis - 1000 * seconds + millisLater) * 1e6)
  const carried = Math.floor(nanos / 1e9)
  return [seconds + carried, nanos - 1e9 * carried]
}
