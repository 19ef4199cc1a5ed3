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

/** A relayed record's key is on two spans in a row, and must not cost a copy for that. */
const REPEATS_TO_REMEMBER = 4

interface Remembered<T> {
  value: unknown
  repeats: number
  encoded: T | undefined
}

const nothing = <T>(): Remembered<T> => ({ value: NaN, repeats: 0, encoded: undefined })

/** Remembers the encoded form of attributes that repeat, such as the topic and the group. */
export class RepeatedAttributes<T> {
  /** The last two values of each key, since a service's spans often take turns between two. */
  private readonly byKey = new Map<string, [Remembered<T>, Remembered<T>]>()

  constructor(private readonly encode: (key: string, value: unknown) => T) {}

  /** Undefined for an attribute that has not been repeating. */
  find(key: string, value: unknown): T | undefined {
    const known = this.byKey.get(key)
    if (known === undefined) {
      if (this.byKey.size >= MAX_REMEMBERED_KEYS) this.byKey.clear()
      if (key.length > MAX_REMEMBERED_LENGTH) return undefined
      this.byKey.set(key, [nothing(), nothing()])
      return undefined
    }
    const same = known[0].value === value ? known[0] : known[1].value === value ? known[1] : undefined
    if (same !== undefined)
      return (
        same.encoded ?? (++same.repeats < REPEATS_TO_REMEMBER ? undefined : (same.encoded = this.encode(key, value)))
      )
    // An array can be changed in place.
    if (typeof value === 'object' || (typeof value === 'string' && value.length > MAX_REMEMBERED_LENGTH))
      return undefined
    const oldest = known[1]
    known[1] = known[0]
    known[0] = oldest
    oldest.value = value
    oldest.repeats = 0
    oldest.encoded = undefined
    return undefined
  }
}
