// The SDK keeps whatever a library gives it, and a collector refuses a whole request for one value of the wrong type.
import { isSpanContextValid } from '@opentelemetry/api'
import { PACKAGE_NAME } from '../../support/version'
import type { ExportedScope, ExportedSpan } from './encoding'

const isUpTo = (value: unknown, most: number): boolean =>
  Number.isInteger(value) && Number(value) >= 0 && Number(value) <= most
const isTime = (time: readonly number[]): boolean =>
  Number.isFinite(time[0]! + time[1]!) && time[0]! >= 0 && time[0]! < 2 ** 34
const textOf = (value: unknown): string => (value === undefined || value === null ? '' : String(value))

export function isEncodable(span: ExportedSpan): boolean {
  const { name, kind, status, events, links } = span
  if (typeof name !== 'string' || !isUpTo(kind, 4) || !isUpTo(status.code, 2)) return false
  if (typeof (status.message ?? '') !== 'string' || !isTime(span.startTime) || !isTime(span.endTime)) return false
  for (const event of events) if (typeof event.name !== 'string' || !isTime(event.time)) return false
  // The links of this package's spans are made of ids that have been checked.
  return span.instrumentationScope.name === PACKAGE_NAME || links.every(isLink)
}

function isLink({ context }: ExportedSpan['links'][number]): boolean {
  return isSpanContextValid(context ?? {}) || /^0{48}$/.test(`${context?.traceId}${context?.spanId}`)
}

export function encodableScope(scope: ExportedScope): ExportedScope {
  return { ...scope, name: textOf(scope.name), version: textOf(scope.version), schemaUrl: textOf(scope.schemaUrl) }
}

/** A copy that OTLP can hold, with its texts cut at `length`. */
export function encodableCopy(span: ExportedSpan, length: number): ExportedSpan {
  const cut = <T>(value: T): T => {
    if (typeof value === 'string') return value.slice(0, length) as T
    return Array.isArray(value) ? (value.map(cut) as T) : value
  }
  const cutAll = (attributes: object = {}): object =>
    Object.fromEntries(Object.entries(attributes).map(([key, value]) => [key, cut(value)]))
  const startTime = [span.startTime, span.endTime].find(isTime) ?? ([Math.floor(Date.now() / 1000), 0] as const)
  const links = span.links.filter(isLink)
  // Every field is named, since those of the SDK's span are getters in part.
  return {
    kind: isUpTo(span.kind, 4) ? span.kind : 0,
    parentSpanContext: span.parentSpanContext,
    startTime,
    endTime: isTime(span.endTime) ? span.endTime : startTime,
    resource: span.resource,
    instrumentationScope: span.instrumentationScope,
    droppedAttributesCount: span.droppedAttributesCount,
    droppedEventsCount: span.droppedEventsCount,
    droppedLinksCount: span.droppedLinksCount + span.links.length - links.length,
    name: cut(textOf(span.name)),
    spanContext: () => span.spanContext(),
    status: { code: isUpTo(span.status.code, 2) ? span.status.code : 0, message: cut(textOf(span.status.message)) },
    attributes: cutAll(span.attributes),
    events: span.events.map((event) => ({
      ...event,
      name: textOf(event.name),
      time: isTime(event.time) ? event.time : startTime,
      attributes: cutAll(event.attributes),
    })),
    links: links.map((link) => ({ ...link, attributes: cutAll(link.attributes) })),
  }
}
