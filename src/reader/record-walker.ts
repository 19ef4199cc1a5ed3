import type { HeaderValue, IncomingHeaders, KafkaMessage } from '../payloads/record'
import type { Buffer } from '../support/globals'
import { addHeader } from '../support/values'
import { PREFIX_BYTES } from '../cluster/record-batches'
import type { RecordBatch } from '../cluster/record-batches'

/** The stretch of a partition that a batch is read for. */
export interface Stretch {
  readonly topic: string
  readonly partition: number
  readonly from: bigint
  readonly end: bigint
}

/**
 * Stands on one record of a batch at a time, and tells where its parts lie in `bytes`.
 * It makes no object until it is asked to, so that a search costs next to nothing for a record that does not match.
 */
export class RecordWalker {
  readonly bytes: Buffer
  /** Epoch milliseconds, or -1. */
  timestamp = -1
  keyStart = 0
  /** -1 for null, as for every length here. */
  keyLength = -1
  valueStart = 0
  valueLength = -1
  nameStart = 0
  nameLength = 0
  headerStart = 0
  headerLength = -1
  private delta = 0
  private at = 0
  private recordEnd = 0
  private headersAt = 0
  private headersLeft = 0
  private batchContext: object | undefined = undefined
  private readonly firstDelta: number
  private readonly endDelta: number
  private readonly firstTimestamp: number
  private readonly lastLegacyOffset: bigint

  constructor(
    readonly batch: RecordBatch,
    readonly stretch: Stretch,
    maxBytes: number,
  ) {
    let bytes: Buffer | undefined
    try {
      bytes = batch.inflate(maxBytes)
    } catch (cause) {
      throw this.unreadable((cause as Error).message, cause)
    }
    if (bytes === undefined) {
      throw Object.assign(this.unreadable(`it inflates to more than ${maxBytes} bytes`), { name: 'BatchTooLargeError' })
    }
    this.bytes = bytes
    this.firstDelta = Number(stretch.from - batch.baseOffset)
    this.endDelta = Number(stretch.end - batch.baseOffset)
    this.firstTimestamp = batch.firstTimestamp
    this.lastLegacyOffset = batch.magic < 2 ? lastOffsetIn(bytes) : 0n
  }

  get offset(): bigint {
    return this.batch.baseOffset + BigInt(this.delta)
  }

  /** True on the last record that this batch has in the stretch, unless compaction has left a gap at the stretch's end. */
  get isLast(): boolean {
    return this.recordEnd >= this.bytes.length || this.delta + 1 >= this.endDelta
  }

  /** Moves to the next record of the stretch. False when there is none. */
  next(): boolean {
    while (this.recordEnd < this.bytes.length) {
      if (this.batch.magic < 2) this.readLegacyMessage()
      else this.readRecord()
      if (!(this.at <= this.recordEnd && this.recordEnd <= this.bytes.length))
        throw this.unreadable('a record is damaged')
      if (this.delta >= this.endDelta) return false
      if (this.delta >= this.firstDelta) return true
    }
    return false
  }

  /** Starts a walk over the record's headers with `nextHeader`. */
  rewindHeaders(): void {
    this.at = this.headersAt
    this.headersLeft = this.batch.magic < 2 ? 0 : this.varint()
  }

  nextHeader(): boolean {
    if (this.headersLeft-- <= 0) return false
    this.nameLength = this.varint()
    this.nameStart = this.skip(this.nameLength)
    this.headerLength = this.varint()
    this.headerStart = this.skip(this.headerLength)
    if (!(this.at <= this.recordEnd)) throw this.unreadable('a header is damaged')
    return true
  }

  key(): Buffer | null {
    return this.slice(this.keyStart, this.keyLength)
  }

  value(): Buffer | null {
    return this.slice(this.valueStart, this.valueLength)
  }

  headers(): IncomingHeaders {
    const headers: Record<string, HeaderValue | HeaderValue[]> = {}
    for (this.rewindHeaders(); this.nextHeader();) {
      const name = headerName(this.bytes, this.nameStart, this.nameLength)
      addHeader(headers, name, this.slice(this.headerStart, this.headerLength))
    }
    return headers
  }

  /** The record as a kafkajs consumer would hand it over. */
  message(): KafkaMessage {
    const { magic: magicByte, isLogAppendTime } = this.batch
    const common = { magicByte, attributes: 0, offset: String(this.offset), key: this.key(), value: this.value() }
    if (magicByte === 0) return common
    const timestamp = String(this.timestamp)
    if (magicByte === 1)
      return { ...common, timestamp, timestampType: isLogAppendTime ? 'LogAppendTime' : 'CreateTime' }
    const batchContext = (this.batchContext ??= describe(this.batch))
    return Object.assign(common, { timestamp, headers: this.headers(), isControlRecord: false, batchContext })
  }

  private readRecord(): void {
    this.at = this.recordEnd
    const length = this.varint()
    this.recordEnd = this.at + length
    this.at++
    const elapsed = this.varint()
    this.timestamp = this.batch.isLogAppendTime ? this.firstTimestamp : this.firstTimestamp + elapsed
    this.delta = this.varint()
    this.keyLength = this.varint()
    this.keyStart = this.skip(this.keyLength)
    this.valueLength = this.varint()
    this.valueStart = this.skip(this.valueLength)
    this.headersAt = this.at
  }

  /** The offsets inside a wrapper count up to the wrapper's own, whether they are absolute or relative. */
  private readLegacyMessage(): void {
    const { bytes, batch } = this
    const start = this.recordEnd
    this.recordEnd = start + PREFIX_BYTES + bytes.readInt32BE(start + 8)
    this.delta = Number(bytes.readBigInt64BE(start) - this.lastLegacyOffset)
    const hasOwnTime = batch.magic === 1 && !batch.isLogAppendTime
    this.timestamp = hasOwnTime ? Number(bytes.readBigInt64BE(start + 18)) : this.firstTimestamp
    this.at = start + (batch.magic === 0 ? 18 : 26)
    this.keyLength = bytes.readInt32BE(this.skip(4))
    this.keyStart = this.skip(this.keyLength)
    this.valueLength = bytes.readInt32BE(this.skip(4))
    this.valueStart = this.skip(this.valueLength)
  }

  /** Zigzag. */
  private varint(): number {
    let byte = this.bytes[this.at++]!
    if (byte < 0x80) return (byte >>> 1) ^ -(byte & 1)
    const isNegative = (byte & 1) === 1
    let value = (byte & 0x7f) >>> 1
    for (let scale = 64; byte >= 0x80; scale *= 128) value += ((byte = this.bytes[this.at++]!) & 0x7f) * scale
    return isNegative ? -value - 1 : value
  }

  /** Gives where the skipped bytes start. */
  private skip(length: number): number {
    const start = this.at
    if (length > 0) this.at += length
    return start
  }

  private slice(start: number, length: number): Buffer | null {
    return length < 0 ? null : this.bytes.subarray(start, start + length)
  }

  private unreadable(why: string, cause?: unknown): Error {
    const { topic, partition } = this.stretch
    return new Error(
      `Cannot read the batch at offset ${this.batch.baseOffset} of ${topic}, partition ${partition}: ${why}`,
      { cause },
    )
  }
}

function lastOffsetIn(messages: Buffer): bigint {
  let last = 0
  for (let at = 0; at < messages.length; at += PREFIX_BYTES + messages.readUInt32BE(at + 8)) last = at
  return messages.readBigInt64BE(last)
}

/** What kafkajs calls a message's `batchContext`. */
function describe(batch: RecordBatch): object {
  const { bytes } = batch
  return {
    firstOffset: String(batch.baseOffset),
    firstTimestamp: String(bytes.readBigInt64BE(27)),
    partitionLeaderEpoch: bytes.readInt32BE(12),
    inTransaction: batch.isTransactional,
    isControlBatch: false,
    lastOffsetDelta: bytes.readInt32BE(23),
    producerId: String(batch.producerId),
    producerEpoch: bytes.readInt16BE(51),
    firstSequence: bytes.readInt32BE(53),
    maxTimestamp: String(bytes.readBigInt64BE(35)),
    timestampType: Number(batch.isLogAppendTime),
    magicByte: batch.magic,
  }
}

/** By length and last byte. Most records repeat the same few names, and decoding one is a call into C++. */
const recentNames: (string | undefined)[] = Array.from({ length: 256 })

function headerName(bytes: Buffer, start: number, length: number): string {
  const slot = (31 * length + bytes[start + length - 1]!) & 0xff
  const known = recentNames[slot]
  let isSame = known?.length === length
  for (let index = 0; isSame && index < length; index++)
    isSame = bytes[start + index]! < 0x80 && known!.charCodeAt(index) === bytes[start + index]
  if (isSame) return known!
  const name = bytes.toString('utf8', start, start + length)
  if (length <= 64) recentNames[slot] = name
  return name
}
