// OTLP's trace request in protobuf. The field numbers are those of opentelemetry-proto.
import type { SpanContext } from '@opentelemetry/api'
import { isBytes, isObject } from '../../support/values'
import { loadPackage } from '../sdk'
import { ByteWriter } from './byte-writer'
import { byResource, isInt64, RepeatedAttributes, spanFlags } from './encoding'
import type { EncodedSpans, Encoding, ExportedScope, ExportedSpan, Template } from './encoding'

const VARINT = 0
const FIXED_64 = 1
const DELIMITED = 2
const FIXED_32 = 5
const TWO_32 = 2 ** 32

const NIBBLES = new Uint8Array(128)
for (let value = 0; value < 16; value++) {
  for (const digit of [value.toString(16), value.toString(16).toUpperCase()]) NIBBLES[digit.charCodeAt(0)] = value
}

/** For a whole number from 0 to 2^53. */
function varint(writer: ByteWriter, value: number): void {
  const bytes = writer.reserve(8)
  let at = writer.length
  for (; value > 0x7fffffff; value = Math.floor(value / 128)) bytes[at++] = (value & 0x7f) | 0x80
  for (; value > 0x7f; value >>>= 7) bytes[at++] = (value & 0x7f) | 0x80
  bytes[at++] = value
  writer.length = at
}

function int64(writer: ByteWriter, value: number): void {
  if (value >= 0 && value <= Number.MAX_SAFE_INTEGER) return varint(writer, value)
  const bytes = writer.reserve(10)
  let rest = BigInt.asUintN(64, BigInt(value))
  for (; rest > 0x7fn; rest >>= 7n) bytes[writer.length++] = Number(rest & 0x7fn) | 0x80
  bytes[writer.length++] = Number(rest)
}

function tag(writer: ByteWriter, field: number, wireType: number): void {
  varint(writer, (field << 3) | wireType)
}

/** A zero is what a reader takes for a field that is left out. */
function count(writer: ByteWriter, field: number, value: number | undefined): void {
  if (!value) return
  tag(writer, field, VARINT)
  varint(writer, value)
}

function uint32(writer: ByteWriter, value: number): void {
  const bytes = writer.reserve(4)
  const at = writer.length
  bytes[at] = value
  bytes[at + 1] = value >>> 8
  bytes[at + 2] = value >>> 16
  bytes[at + 3] = value >>> 24
  writer.length = at + 4
}

/** Starts a field whose length is not known yet, with `width` bytes of room for it. Gives where its content starts. */
function open(writer: ByteWriter, field: number, width: 1 | 2 = 1): number {
  const bytes = writer.reserve(3)
  bytes[writer.length] = (field << 3) | DELIMITED
  return (writer.length += 1 + width)
}

function close(writer: ByteWriter, start: number, width: 1 | 2 = 1): void {
  const size = writer.length - start
  let needed: number = width
  while (size >= 2 ** (7 * needed)) needed++
  if (needed > width) {
    writer.reserve(needed - width).copyWithin(start + needed - width, start, writer.length)
    writer.length += needed - width
  }
  const { bytes } = writer
  const at = start - width
  for (let index = 0; index < needed - 1; index++) bytes[at + index] = (size >>> (7 * index)) | 0x80
  bytes[at + needed - 1] = size >>> (7 * (needed - 1))
}

/** `close` for the common case, kept small enough to be inlined. */
function closeShort(writer: ByteWriter, start: number): void {
  const size = writer.length - start
  if (size < 0x80) writer.bytes[start - 1] = size
  else close(writer, start)
}

function text(writer: ByteWriter, field: number, value: string): void {
  const start = open(writer, field)
  writer.appendText(value)
  closeShort(writer, start)
}

function id(writer: ByteWriter, field: number, hex: string): void {
  const start = open(writer, field)
  const bytes = writer.reserve(hex.length >> 1)
  let at = start
  for (let index = 1; index < hex.length; index += 2) {
    bytes[at++] = (NIBBLES[hex.charCodeAt(index - 1) & 0x7f]! << 4) | NIBBLES[hex.charCodeAt(index) & 0x7f]!
  }
  writer.length = at
  closeShort(writer, start)
}

/** Nanoseconds are past 2^53, so they are worked out in two halves. 10^9 is 2^9 × 1,953,125. */
function time(writer: ByteWriter, field: number, hrTime: readonly [number, number]): void {
  const scaled = Math.trunc(hrTime[0]) * 1_953_125
  const high = Math.floor(scaled / 2 ** 23)
  const low = (scaled - high * 2 ** 23) * 2 ** 9 + Math.trunc(hrTime[1])
  tag(writer, field, FIXED_64)
  uint32(writer, low >>> 0)
  uint32(writer, (high + Math.floor(low / TWO_32)) >>> 0)
}

function anyValue(writer: ByteWriter, field: number, value: unknown): void {
  const start = open(writer, field)
  if (typeof value === 'string') {
    text(writer, 1, value)
  } else if (typeof value === 'boolean') {
    tag(writer, 2, VARINT)
    varint(writer, Number(value))
  } else if (typeof value === 'number' && isInt64(value)) {
    tag(writer, 3, VARINT)
    int64(writer, value)
  } else if (typeof value === 'number') {
    tag(writer, 4, FIXED_64)
    writer.length = writer.reserve(8).writeDoubleLE(value, writer.length)
  } else if (isObject(value)) {
    const inner = open(writer, isBytes(value) ? 7 : Array.isArray(value) ? 5 : 6)
    if (isBytes(value)) writer.append(value)
    else if (Array.isArray(value)) for (const item of value) anyValue(writer, 1, item)
    else attributes(writer, 1, value)
    closeShort(writer, inner)
  }
  closeShort(writer, start)
}

function keyValue(writer: ByteWriter, field: number, key: string, value: unknown): void {
  const start = open(writer, field)
  text(writer, 1, key)
  anyValue(writer, 2, value)
  closeShort(writer, start)
}

const scratch = new ByteWriter()
const repeated = new RepeatedAttributes((key, value) => {
  scratch.length = 0
  keyValue(scratch, 1, key, value)
  return new Uint8Array(scratch.bytes.subarray(0, scratch.length))
})

function attribute(writer: ByteWriter, field: number, key: string, value: unknown): void {
  const known = repeated.find(key, value)
  if (known === undefined) return keyValue(writer, field, key, value)
  const start = writer.length
  writer.append(known)
  writer.bytes[start] = (field << 3) | DELIMITED
}

function attributes(writer: ByteWriter, field: number, given: object | undefined): void {
  for (const key in given) {
    if (Object.prototype.hasOwnProperty.call(given, key))
      attribute(writer, field, key, (given as Record<string, unknown>)[key])
  }
}

const templates = new WeakMap<Template, Uint8Array>()

function spanAttributes(writer: ByteWriter, span: ExportedSpan): void {
  const { template, added } = span
  if (template === undefined || added === undefined) return attributes(writer, 9, span.attributes)
  const known = templates.get(template)
  if (known === undefined) {
    const start = writer.length
    attributes(writer, 9, template.attributes)
    templates.set(template, writer.copy(start))
  } else {
    writer.append(known)
  }
  for (let at = 0; at < added.length; at += 2) attribute(writer, 9, added[at] as string, added[at + 1])
}

/** The first three fields of both a span and a link. */
function ids(writer: ByteWriter, { traceId, spanId, traceState }: SpanContext): void {
  id(writer, 1, traceId)
  id(writer, 2, spanId)
  const state = traceState?.serialize()
  if (state) text(writer, 3, state)
}

function writeSpan(writer: ByteWriter, span: ExportedSpan): void {
  const context = span.spanContext()
  const parent = span.parentSpanContext
  const start = open(writer, 2, 2)
  ids(writer, context)
  if (parent?.spanId) id(writer, 4, parent.spanId)
  text(writer, 5, span.name)
  count(writer, 6, span.kind + 1)
  time(writer, 7, span.startTime)
  time(writer, 8, span.endTime)
  spanAttributes(writer, span)
  count(writer, 10, span.droppedAttributesCount)
  for (const event of span.events) {
    const inner = open(writer, 11)
    time(writer, 1, event.time)
    text(writer, 2, event.name)
    attributes(writer, 3, event.attributes)
    count(writer, 4, event.droppedAttributesCount)
    closeShort(writer, inner)
  }
  count(writer, 12, span.droppedEventsCount)
  for (const link of span.links) {
    const inner = open(writer, 13)
    ids(writer, link.context)
    attributes(writer, 4, link.attributes)
    count(writer, 5, link.droppedAttributesCount)
    tag(writer, 6, FIXED_32)
    uint32(writer, spanFlags(link.context.traceFlags, link.context.isRemote))
    closeShort(writer, inner)
  }
  count(writer, 14, span.droppedLinksCount)
  const status = open(writer, 15)
  if (span.status.message) text(writer, 2, span.status.message)
  count(writer, 3, span.status.code)
  closeShort(writer, status)
  tag(writer, 16, FIXED_32)
  uint32(writer, spanFlags(context.traceFlags, parent?.isRemote))
  close(writer, start, 2)
}

/** A message that has one field of its own, a schema URL, and then `rest` as it is. */
function envelope(
  field: number,
  writeFirst: (writer: ByteWriter) => void,
  schemaUrl: string | undefined,
  rest: Uint8Array[],
): Uint8Array[] {
  const own = new ByteWriter()
  const start = open(own, 1)
  writeFirst(own)
  closeShort(own, start)
  if (schemaUrl) text(own, 3, schemaUrl)
  const head = new ByteWriter(16)
  tag(head, field, DELIMITED)
  varint(
    head,
    rest.reduce((sum, piece) => sum + piece.length, own.length),
  )
  return [head.bytes.subarray(0, head.length), own.bytes.subarray(0, own.length), ...rest]
}

function writeScope(writer: ByteWriter, scope: ExportedScope): void {
  text(writer, 1, scope.name)
  if (scope.version) text(writer, 2, scope.version)
  attributes(writer, 3, scope.attributes)
  count(writer, 4, scope.droppedAttributesCount)
}

function request(groups: readonly EncodedSpans[]): Uint8Array[] {
  return byResource(groups).flatMap(([resource, own]) => {
    const scopes = own.flatMap(({ scope, bytes }) =>
      envelope(2, (writer) => writeScope(writer, scope), scope.schemaUrl, [bytes]),
    )
    return envelope(1, (writer) => attributes(writer, 1, resource.attributes), resource.schemaUrl, scopes)
  })
}

export const PROTOBUF: Encoding = {
  writeSpan,
  request,
  // Two bytes are an empty refusal, which collectors send with every success.
  rejection: (response) =>
    response.length > 2
      ? loadPackage('otlp-transformer').ProtobufTraceSerializer.deserializeResponse(response).partialSuccess
      : undefined,
}
