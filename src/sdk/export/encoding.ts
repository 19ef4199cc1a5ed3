import type { Attributes, SpanContext } from '@opentelemetry/api'
import type { ByteWriter } from './byte-writer'

type Time = readonly [number, number]

export interface ExportedResource {
  readonly attributes: Attributes
  readonly schemaUrl?: string | undefined
  readonly asyncAttributesPending?: boolean | undefined
  waitForAsyncAttributes?(): Promise<void>
}

export interface ExportedScope {
  readonly name: string
  readonly version?: string | undefined
  readonly schemaUrl?: string | undefined
  readonly attributes?: object | undefined
  readonly droppedAttributesCount?: number | undefined
}

/** The attributes that many spans start with, which are encoded once. */
export interface Template {
  readonly attributes: Attributes
  readonly count: number
}

/** What is read of a span that has ended. The `ReadableSpan` of both SDK lines has it. */
export interface ExportedSpan {
  readonly name: string
  readonly kind: number
  readonly spanContext: () => SpanContext
  readonly parentSpanContext?: SpanContext | undefined
  readonly startTime: Time
  readonly endTime: Time
  readonly status: { code: number; message?: string | undefined }
  readonly attributes: object
  /** On a span of our own tracer: the same attributes, as a template and then names and values in turn. */
  readonly template?: Template
  readonly added?: readonly unknown[]
  readonly events: readonly { name: string; time: Time; attributes?: object; droppedAttributesCount?: number }[]
  readonly links: readonly { context: SpanContext; attributes?: object; droppedAttributesCount?: number }[]
  readonly droppedAttributesCount: number
  readonly droppedEventsCount: number
  readonly droppedLinksCount: number
  readonly resource: ExportedResource
  readonly instrumentationScope: ExportedScope
}

/** Spans of one resource and scope, encoded one after the other. */
export interface EncodedSpans {
  readonly resource: ExportedResource
  readonly scope: ExportedScope
  readonly bytes: Uint8Array
}

/** One of OTLP's two encodings. */
export interface Encoding {
  /** Appends the span in such a way that any run of whole spans can go into a request. */
  writeSpan(writer: ByteWriter, span: ExportedSpan): void
  /** The pieces of a request's body, in order. */
  request(groups: readonly EncodedSpans[]): Uint8Array[]
  /** What an answer that is otherwise a success has refused. */
  rejection(response: Uint8Array): { rejectedSpans?: number | string; errorMessage?: string } | undefined
}

/** OTLP's span flags: W3C's, a bit that says that remoteness is known, and one that gives it. */
export function spanFlags(traceFlags: number, isRemote: boolean | undefined): number {
  return (traceFlags & 0xff) | (isRemote ? 0x300 : 0x100)
}

export function isInt64(value: number): boolean {
  return Number.isInteger(value) && value >= -(2 ** 63) && value < 2 ** 63
}

export function byResource(groups: readonly EncodedSpans[]): [ExportedResource, EncodedSpans[]][] {
  const resources = new Set(groups.map(({ resource }) => resource))
  return [...resources].map((resource) => [resource, groups.filter((group) => group.resource === resource)])
}

const MAX_REMEMBERED_KEYS = 1024
const MAX_REMEMBERED_LENGTH = 256

interface Remembered<T> {
  value: unknown
  /** Set once the value has come twice in a row, so that a value that never repeats costs no copy. */
  encoded: T | undefined
  /** The same for the value before, since a service's spans often take turns between two. */
  otherValue: unknown
  otherEncoded: T | undefined
}

/** Remembers the encoded form of attributes that repeat, such as the topic and the group. */
export class RepeatedAttributes<T> {
  private readonly byKey = new Map<string, Remembered<T>>()

  constructor(private readonly encode: (key: string, value: unknown) => T) {}

  /** Undefined for an attribute that has not been repeating. */
  find(key: string, value: unknown): T | undefined {
    const known = this.byKey.get(key)
    if (known === undefined) {
      if (this.byKey.size >= MAX_REMEMBERED_KEYS) this.byKey.clear()
      if (key.length > MAX_REMEMBERED_LENGTH) return undefined
      this.byKey.set(key, { value: NaN, encoded: undefined, otherValue: NaN, otherEncoded: undefined })
      return undefined
    }
    if (known.value === value) return (known.encoded ??= this.encode(key, value))
    if (known.otherValue === value) return (known.otherEncoded ??= this.encode(key, value))
    // An array can be changed in place.
    if (typeof value === 'object' || (typeof value === 'string' && value.length > MAX_REMEMBERED_LENGTH))
      return undefined
    known.otherValue = known.value
    known.otherEncoded = known.encoded
    known.value = value
    known.encoded = undefined
    return undefined
  }
}
