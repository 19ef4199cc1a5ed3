// Kafka's log format: the batches in a fetched stretch of a partition. Nothing is inflated until it is read.
import type { Buffer } from '../support/globals'
import { CODECS } from './compression'

export const DEFAULT_MAX_BATCH_BYTES = 256 * 1024 * 1024

/** Every entry of the log starts with an offset and a length. */
export const PREFIX_BYTES = 12
const MAGIC_AT = 16
const RECORDS_AT = 61
const CODEC_MASK = 0x07
const LOG_APPEND_TIME = 0x08
const TRANSACTIONAL = 0x10
const CONTROL = 0x20

export interface AbortedTransaction {
  producerId: bigint
  firstOffset: bigint
}

/** One entry of the log. In the formats before Kafka 0.11, that is a message, which may wrap compressed others. */
export class RecordBatch {
  readonly magic: number
  readonly attributes: number
  /** In the old formats, the offset of the last message. */
  readonly baseOffset: bigint
  /** The offset after the batch. Compaction keeps it when it removes the last record. */
  readonly nextOffset: bigint

  constructor(readonly bytes: Buffer) {
    this.magic = bytes[MAGIC_AT]!
    this.attributes = this.magic < 2 ? bytes[17]! : bytes.readInt16BE(21)
    this.baseOffset = bytes.readBigInt64BE(0)
    this.nextOffset = this.baseOffset + BigInt(this.magic < 2 ? 1 : bytes.readInt32BE(23) + 1)
  }

  get isLogAppendTime(): boolean {
    return this.magic > 0 && (this.attributes & LOG_APPEND_TIME) !== 0
  }

  get isTransactional(): boolean {
    return this.magic >= 2 && (this.attributes & TRANSACTIONAL) !== 0
  }

  get isControl(): boolean {
    return this.magic >= 2 && (this.attributes & CONTROL) !== 0
  }

  get producerId(): bigint {
    return this.bytes.readBigInt64BE(43)
  }

  /** Undefined in the old formats, which do not tell. */
  get recordCount(): number | undefined {
    return this.magic < 2 ? undefined : this.bytes.readInt32BE(57)
  }

  /** The time of the first record, to which the others' are relative. -1 when there is none. */
  get firstTimestamp(): number {
    if (this.magic < 2) return this.magic === 0 ? -1 : Number(this.bytes.readBigInt64BE(18))
    return Number(this.bytes.readBigInt64BE(this.isLogAppendTime ? 35 : 27))
  }

  /** The records' bytes. Undefined when they would be longer than `limit`. */
  inflate(limit: number): Buffer | undefined {
    const type = this.attributes & CODEC_MASK
    if (this.recordCount === 0) return this.bytes.subarray(0, 0)
    if (type === 0) return this.magic < 2 ? this.bytes : this.bytes.subarray(RECORDS_AT)
    const codec = CODECS[type]
    if (codec === undefined) throw new Error(`it is compressed with codec ${type}, which is not known`)
    const keyAt = this.magic === 0 ? 18 : 26
    const start = this.magic < 2 ? keyAt + 8 + Math.max(0, this.bytes.readInt32BE(keyAt)) : RECORDS_AT
    return codec.decompress(this.bytes.subarray(start), limit)
  }
}

/** The whole batches. A broker may cut the last one short. */
export function batchesIn(bytes: Buffer): RecordBatch[] {
  const batches: RecordBatch[] = []
  for (let at = 0; at + PREFIX_BYTES <= bytes.length;) {
    const end = at + PREFIX_BYTES + bytes.readInt32BE(at + 8)
    if (end > bytes.length) break
    if (end <= at + MAGIC_AT) throw new Error('The broker sent a damaged batch')
    batches.push(new RecordBatch(bytes.subarray(at, end)))
    at = end
  }
  return batches
}

/** Without transaction markers and aborted records. A producer's records are aborted up to its next abort marker. */
export function committedOnly(batches: RecordBatch[], aborted: readonly AbortedTransaction[]): RecordBatch[] {
  const upcoming = aborted.toSorted((a, b) => Number(b.firstOffset - a.firstOffset))
  const aborting = new Set<bigint>()
  return batches.filter((batch) => {
    if (!batch.isTransactional) return !batch.isControl
    while (upcoming.length > 0 && upcoming.at(-1)!.firstOffset < batch.nextOffset)
      aborting.add(upcoming.pop()!.producerId)
    if (!batch.isControl) return !aborting.has(batch.producerId)
    // After a marker of either kind, the producer's next records belong to another transaction.
    if (batch.recordCount !== 0) aborting.delete(batch.producerId)
    return false
  })
}
