// Kafka's four codecs. Each is loaded at its first use, and none inflates past the limit that it is given.
import * as zlib from 'node:zlib'
import { Buffer } from '../support/globals'
import { warnOnce } from '../support/report'
import { toBuffer } from '../support/values'

export interface Codec {
  compress(bytes: Buffer): Buffer
  /** Undefined when the result would be longer than `limit`. */
  decompress(bytes: Buffer, limit: number): Buffer | undefined
}

interface Snappy {
  compress(bytes: Buffer): Buffer
  uncompress(bytes: Buffer, limit: number): Buffer
}

interface Lz4 {
  compressBlock(source: Uint8Array, target: Uint8Array, start: number, length: number, table: Uint32Array): number
  decompressBlock(source: Uint8Array, target: Uint8Array, start: number, length: number, targetStart: number): number
}

/** In Node from 22.15 on. */
const { zstdCompressSync, zstdDecompressSync } = zlib as {
  zstdCompressSync?: (bytes: Buffer) => Buffer
  zstdDecompressSync?: (bytes: Buffer, options: zlib.ZlibOptions) => Buffer
}

function unlessTooLarge(inflate: () => Buffer): Buffer | undefined {
  try {
    return inflate()
  } catch (error) {
    if ((error as { code?: unknown }).code === 'ERR_BUFFER_TOO_LARGE' || /is too big/.test((error as Error).message))
      return undefined
    throw error
  }
}

function* piecesOf(bytes: Buffer, size: number): Generator<Buffer> {
  for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size)
}

const gzip: Codec = {
  compress: (bytes) => zlib.gzipSync(bytes),
  decompress(bytes, limit) {
    // The trailer has the length. With room for all of it, zlib makes one buffer rather than many and their copy.
    const length = bytes.readUInt32LE(bytes.length - 4)
    if (length > limit) return undefined
    return unlessTooLarge(() => zlib.gunzipSync(bytes, { chunkSize: length + 64, maxOutputLength: limit }))
  },
}

/** Java's client wraps snappy's blocks in a frame that starts like this. Other clients write one bare block. */
const XERIAL = Buffer.from('\x82SNAPPY\0', 'latin1')
const XERIAL_HEADER_BYTES = 16

const snappy: Codec = {
  compress: (bytes) => (require('snappyjs') as Snappy).compress(bytes),
  decompress: (bytes, limit) =>
    unlessTooLarge(() => {
      const { uncompress } = require('snappyjs') as Snappy
      if (!bytes.subarray(0, XERIAL.length).equals(XERIAL)) return uncompress(bytes, limit)
      const blocks: Buffer[] = []
      for (let at = XERIAL_HEADER_BYTES, left = limit; at < bytes.length; left -= blocks.at(-1)!.length) {
        blocks.push(uncompress(bytes.subarray(at + 4, (at += 4 + bytes.readUInt32BE(at))), left))
      }
      return Buffer.concat(blocks)
    }),
}

/** Independent blocks of at most 64 KiB, which brokers insist on, and the header's checksum. */
const LZ4_HEADER = Buffer.from('04224d18604082', 'hex')
/** A little short, since lz4js may end a block with a match that a decoder takes only with room to spare. */
const LZ4_BLOCK_BYTES = 65_536 - 16
const LZ4_STORED = 0x8000_0000

/** lz4js's own reader of frames misplaces block checksums, and sizes its output by the largest block that there could be. */
function* lz4Blocks(frame: Buffer): Generator<{ block: Buffer; isStored: boolean }> {
  if (!frame.subarray(0, 4).equals(LZ4_HEADER.subarray(0, 4))) throw new Error('it is not an LZ4 frame')
  const flags = frame[4]!
  const [checksumBytes, sizeBytes, dictionaryBytes] = [flags & 0x10 ? 4 : 0, flags & 0x08 ? 8 : 0, flags & 0x01 ? 4 : 0]
  for (
    let at = LZ4_HEADER.length + sizeBytes + dictionaryBytes, head;
    (head = frame.readUInt32LE(at)) !== 0;
    at += checksumBytes
  ) {
    yield { block: frame.subarray(at + 4, (at += 4 + (head % LZ4_STORED))), isStored: head >= LZ4_STORED }
  }
}

/** The sum of a block's literals and matches. */
function lz4Length(block: Buffer): number {
  let [at, total] = [0, 0]
  function extended(length: number): number {
    for (let more = length === 15 ? 255 : 0; more === 255; length += more) more = block[at++] ?? 0
    return length
  }
  while (at < block.length) {
    const token = block[at++]!
    const literals = extended(token >> 4)
    at += literals + 2
    if (at > block.length + 2) throw new Error('an LZ4 block is damaged')
    total += literals + (at <= block.length ? extended(token & 15) + 4 : 0)
  }
  return total
}

const lz4: Codec = {
  compress(bytes) {
    const { compressBlock } = require('lz4js') as Lz4
    const table = new Uint32Array(2 ** 16)
    const blocks = [...piecesOf(bytes, LZ4_BLOCK_BYTES)].flatMap((piece) => {
      const target = Buffer.allocUnsafe(piece.length + (piece.length >> 7) + 32)
      const length = compressBlock(piece, target, 0, piece.length, table.fill(0))
      const isSmaller = length > 0 && length < piece.length
      const head = Buffer.alloc(4)
      head.writeUInt32LE(isSmaller ? length : LZ4_STORED + piece.length)
      return [head, isSmaller ? target.subarray(0, length) : piece]
    })
    return Buffer.concat([LZ4_HEADER, ...blocks, Buffer.alloc(4)])
  },
  decompress(bytes, limit) {
    const { decompressBlock } = require('lz4js') as Lz4
    const blocks = [...lz4Blocks(bytes)]
    const length = blocks.reduce((sum, { block, isStored }) => sum + (isStored ? block.length : lz4Length(block)), 0)
    if (length > limit) return undefined
    const target = Buffer.allocUnsafe(length)
    let at = 0
    for (const { block, isStored } of blocks)
      at = isStored ? at + block.copy(target, at) : decompressBlock(block, target, 0, block.length, at)
    return target
  },
}

/** No content size, and a window of 128 KiB. */
const ZSTD_HEADER = Buffer.from('28b52ffd0038', 'hex')
const ZSTD_BLOCK_BYTES = 128 * 1024

const zstd: Codec = {
  compress(bytes) {
    if (zstdCompressSync !== undefined) return zstdCompressSync(bytes)
    warnOnce('zstd', () => 'compressing with zstd needs Node 22.15. Records are sent as valid zstd, but no smaller.')
    const blocks = [...piecesOf(bytes, ZSTD_BLOCK_BYTES), Buffer.alloc(0)].flatMap((piece) => {
      const head = Buffer.alloc(3)
      head.writeUIntLE((piece.length << 3) | Number(piece.length === 0), 0, 3)
      return [head, piece]
    })
    return Buffer.concat([ZSTD_HEADER, ...blocks])
  },
  decompress: (bytes, limit) =>
    unlessTooLarge(() => {
      if (zstdDecompressSync !== undefined) return zstdDecompressSync(bytes, { maxOutputLength: limit })
      const { Decompress } = require('fzstd') as typeof import('fzstd')
      const blocks: Uint8Array[] = []
      let length = 0
      new Decompress((block) => {
        if ((length += block.length) > limit) throw new RangeError('the batch is too big')
        blocks.push(block)
      }).push(bytes, true)
      return blocks.length === 1 ? toBuffer(blocks[0]!) : Buffer.concat(blocks)
    }),
}

/** By the number that Kafka gives each. */
export const CODECS: Readonly<Record<number, Codec>> = { 1: gzip, 2: snappy, 3: lz4, 4: zstd }
