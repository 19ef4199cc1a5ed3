// OTLP's trace request in JSON.
import type { SpanContext } from '@opentelemetry/api'
import { Buffer } from '../../support/globals'
import { isBytes, isObject, toBuffer } from '../../support/values'
import { byResource, isInt64, RepeatedAttributes, spanFlags } from './encoding'
import type { EncodedSpans, Encoding, ExportedSpan } from './encoding'

const quoted = JSON.stringify

/** A member with the comma before it, or nothing where a reader takes the same for granted. */
function member(name: string, value: string | number | undefined): string {
  return value ? `,"${name}":${quoted(value)}` : ''
}

function time([seconds, nanos]: readonly [number, number]): string {
  if (seconds >= 1 && nanos >= 0 && nanos < 1e9)
    return `"${Math.trunc(seconds)}${String(Math.trunc(nanos)).padStart(9, '0')}"`
  return `"${BigInt(Math.trunc(seconds)) * 1_000_000_000n + BigInt(Math.trunc(nanos))}"`
}

function anyValue(value: unknown): string {
  if (typeof value === 'string') return `{"stringValue":${quoted(value)}}`
  if (typeof value === 'boolean') return `{"boolValue":${value}}`
  if (typeof value === 'number') {
    if (Number.isSafeInteger(value)) return `{"intValue":${value}}`
    if (isInt64(value)) return `{"intValue":${BigInt(value)}}`
    // The stock serializer writes null for these three, and a collector then refuses the whole request.
    return Number.isFinite(value) ? `{"doubleValue":${value}}` : `{"doubleValue":"${value}"}`
  }
  if (isBytes(value)) return `{"bytesValue":"${toBuffer(value).toString('base64')}"}`
  if (Array.isArray(value)) return `{"arrayValue":{"values":[${Array.from(value, anyValue).join()}]}}`
  return isObject(value) ? `{"kvlistValue":{"values":${attributes(value)}}}` : '{}'
}

function keyValue(key: string, value: unknown): string {
  return `{"key":${quoted(key)},"value":${anyValue(value)}}`
}

// Through a Buffer, which leaves one flat string in place of a tree of pieces.
const repeated = new RepeatedAttributes((key, value) => Buffer.from(keyValue(key, value)).toString())

function attributes(given: object | undefined): string {
  let list = ''
  for (const key in given) {
    if (!Object.prototype.hasOwnProperty.call(given, key)) continue
    const value = (given as Record<string, unknown>)[key]
    list += (list === '' ? '' : ',') + (repeated.find(key, value) ?? keyValue(key, value))
  }
  return `[${list}]`
}

function ids({ traceId, spanId, traceState }: SpanContext): string {
  return `"traceId":${quoted(traceId)},"spanId":${quoted(spanId)}${member('traceState', traceState?.serialize())}`
}

function event(given: ExportedSpan['events'][number]): string {
  const dropped = member('droppedAttributesCount', given.droppedAttributesCount)
  return `{"timeUnixNano":${time(given.time)},"name":${quoted(given.name)},"attributes":${attributes(given.attributes)}${dropped}}`
}

function link(given: ExportedSpan['links'][number]): string {
  const { context } = given
  const dropped = member('droppedAttributesCount', given.droppedAttributesCount)
  return `{${ids(context)},"attributes":${attributes(given.attributes)}${dropped},"flags":${spanFlags(context.traceFlags, context.isRemote)}}`
}

/** With a comma before it, which `request` takes off the first span. */
function spanText(span: ExportedSpan): string {
  const context = span.spanContext()
  const parent = span.parentSpanContext
  return (
    `,{${ids(context)}${member('parentSpanId', parent?.spanId)},"name":${quoted(span.name)},"kind":${span.kind + 1}` +
    `,"startTimeUnixNano":${time(span.startTime)},"endTimeUnixNano":${time(span.endTime)}` +
    `,"attributes":${attributes(span.attributes)}${member('droppedAttributesCount', span.droppedAttributesCount)}` +
    `,"events":[${span.events.map(event).join()}]${member('droppedEventsCount', span.droppedEventsCount)}` +
    `,"links":[${span.links.map(link).join()}]${member('droppedLinksCount', span.droppedLinksCount)}` +
    `,"status":{"code":${span.status.code}${member('message', span.status.message)}}` +
    `,"flags":${spanFlags(context.traceFlags, parent?.isRemote)}}`
  )
}

function request(groups: readonly EncodedSpans[]): Uint8Array[] {
  const pieces: (string | Uint8Array)[] = ['{"resourceSpans":[']
  for (const [index, [resource, own]] of byResource(groups).entries()) {
    // The stock serializer writes the schema URL in both places.
    const schemaUrl = member('schemaUrl', resource.schemaUrl)
    const head = `"resource":{"attributes":${attributes(resource.attributes)}${schemaUrl}}${schemaUrl}`
    pieces.push(`${index === 0 ? '' : ','}{${head},"scopeSpans":[`)
    for (const [position, { scope, bytes }] of own.entries()) {
      const more = scope.attributes === undefined ? '' : `,"attributes":${attributes(scope.attributes)}`
      const dropped = member('droppedAttributesCount', scope.droppedAttributesCount)
      const described = `"scope":{"name":${quoted(scope.name)}${member('version', scope.version)}${more}${dropped}}`
      pieces.push(`${position === 0 ? '' : ','}{${described}${member('schemaUrl', scope.schemaUrl)},"spans":[`)
      pieces.push(bytes.subarray(1), ']}')
    }
    pieces.push(']}')
  }
  return [...pieces, ']}'].map(toBuffer)
}

export const JSON_ENCODING: Encoding = {
  writeSpan: (writer, span) => writer.appendText(spanText(span)),
  request,
  rejection: (response) => (response.length > 0 ? JSON.parse(toBuffer(response).toString()).partialSuccess : undefined),
}
