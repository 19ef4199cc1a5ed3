import { deflateRawSync, inflateRawSync } from 'node:zlib'
import { warnOnce } from '../../support/report'
import { afterRunningFor } from '../deadline'
import { ByteWriter } from './byte-writer'
import type { Encoding, ExportedResource, ExportedScope, ExportedSpan } from './encoding'
import { isEncodable, encodableCopy, encodableScope } from './encodable'

/** Proxies often refuse a request above 1 MiB. This leaves room for a resource and scopes. */
const MAX_SPAN_BYTES = 960 * 1024
const CUT_TEXT_LENGTH = 16 * 1024
/** About what the objects around a group's bytes take. */
const GROUP_BYTES = 1024

interface Group {
  readonly resource: ExportedResource
  readonly scope: ExportedScope
  bytes: Uint8Array
  /** Where each span ends in the bytes, so that a request can be split. */
  readonly ends: ArrayLike<number>
}

/** The encoded spans of one request. */
export class SpanBatch {
  readonly spans: number
  readonly bytes: number
  private isPacked = false

  constructor(private readonly groups: Group[]) {
    this.spans = groups.reduce((sum, { ends }) => sum + ends.length, 0)
    this.bytes = groups.reduce((sum, { bytes }) => sum + bytes.length, 0)
  }

  /** The memory that the batch takes while it waits. */
  get heldBytes(): number {
    return this.groups.reduce((sum, { bytes, ends }) => sum + bytes.length + 4 * ends.length + GROUP_BYTES, 0)
  }

  /** Undefined when every resource has its attributes. A detector that never answers must not hold the spans for ever. */
  resourcesDetected(): Promise<unknown> | undefined {
    const pending = this.groups.filter(({ resource }) => resource.asyncAttributesPending)
    if (pending.length === 0) return undefined
    const detected = Promise.allSettled(pending.map(({ resource }) => resource.waitForAsyncAttributes?.()))
    return new Promise<void>((resolve) => void detected.then(afterRunningFor(5000, resolve)).then(resolve))
  }

  /** For a batch that has to wait. Spans repeat so much of each other that they shrink severalfold. */
  pack(): void {
    for (const group of this.groups) group.bytes = new Uint8Array(deflateRawSync(group.bytes, { level: 1 }))
    this.isPacked = true
  }

  body(encoding: Encoding): Uint8Array[] {
    return encoding.request(this.unpacked())
  }

  /** For a batch of two spans or more. */
  halves(): SpanBatch[] {
    const half = this.spans >> 1
    return [this.slice(0, half), this.slice(half, this.spans)]
  }

  private unpacked(): Group[] {
    return this.isPacked ? this.groups.map((group) => ({ ...group, bytes: inflateRawSync(group.bytes) })) : this.groups
  }

  private slice(from: number, to: number): SpanBatch {
    const groups: Group[] = []
    let before = 0
    for (const group of this.unpacked()) {
      const first = Math.max(0, from - before)
      const ends = Array.from(group.ends).slice(first, Math.max(0, to - before))
      const start = group.ends[first - 1] ?? 0
      before += group.ends.length
      if (ends.length === 0) continue
      groups.push({ ...group, bytes: group.bytes.subarray(start, ends.at(-1)), ends: ends.map((end) => end - start) })
    }
    return new SpanBatch(groups)
  }
}

interface OpenGroup extends Pick<Group, 'resource' | 'scope'> {
  readonly scopeOfSpans: ExportedScope
  readonly writer: ByteWriter
  ends: number[]
}

/** Encodes each span as it ends, so that the span's objects die young. */
export class SpanBatchBuilder {
  spans = 0
  bytes = 0
  private groups: OpenGroup[] = []

  constructor(private readonly encoding: Encoding) {}

  /** Throws, and keeps nothing of the span, when it cannot be encoded or fits no request. */
  add(given: ExportedSpan): void {
    const span = given.template !== undefined || isEncodable(given) ? given : encodableCopy(given, Infinity)
    const { writer, ends } = this.groupOf(span)
    const start = writer.length
    try {
      this.encoding.writeSpan(writer, span)
      if (writer.length - start > MAX_SPAN_BYTES) {
        writer.length = start
        this.encoding.writeSpan(writer, encodableCopy(span, CUT_TEXT_LENGTH))
        if (writer.length - start > MAX_SPAN_BYTES) throw new RangeError('a span is larger than a request may be')
        warnOnce(
          'large span',
          () => `a span was larger than a request, so its texts were cut at ${CUT_TEXT_LENGTH} characters.`,
        )
      }
    } catch (error) {
      writer.length = start
      throw error
    }
    ends.push(writer.length)
    this.spans++
    this.bytes += writer.length - start
  }

  /** Gives the spans so far, and starts anew. Groups that were in use keep their buffers, unless a span blew them up. */
  take(): SpanBatch {
    const used = this.groups.filter(({ ends }) => ends.length > 0)
    const batch = new SpanBatch(
      used.map(({ resource, scope, writer, ends }) => ({
        resource,
        scope,
        bytes: writer.copy(),
        ends: Uint32Array.from(ends),
      })),
    )
    this.groups = used.filter(({ writer }) => writer.bytes.length <= 2 * MAX_SPAN_BYTES)
    for (const group of this.groups) {
      group.writer.length = 0
      group.ends = []
    }
    this.spans = this.bytes = 0
    return batch
  }

  private groupOf({ resource, instrumentationScope: scope }: ExportedSpan): OpenGroup {
    for (const group of this.groups) if (group.scopeOfSpans === scope && group.resource === resource) return group
    const group = { resource, scopeOfSpans: scope, scope: encodableScope(scope), writer: new ByteWriter(), ends: [] }
    this.groups.push(group)
    return group
  }
}
