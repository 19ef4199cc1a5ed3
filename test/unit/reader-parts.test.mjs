// The reader's pure parts, which no entry exports, over bytes from kafkajs's own encoders.
import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { test } from 'node:test'
import fc from 'fast-check'
import MessageSet from 'kafkajs/src/protocol/messageSet/index.js'
import encodeRecord from 'kafkajs/src/protocol/recordBatch/record/v0/index.js'
import batchEncoder from 'kafkajs/src/protocol/recordBatch/v0/index.js'
import { gzipSync } from 'node:zlib'
import { formatCheckpoint, parseCheckpoint } from '../../dist/reader/checkpoints/file.js'
import { fromOffsets, toOffsets } from '../../dist/reader/checkpoints/group.js'
import { batchesIn, committedOnly } from '../../dist/cluster/record-batches.js'
import { RecordWalker } from '../../dist/reader/record-walker.js'
import { SEED } from '../support/fakes.mjs'

const fixture = (name) => readFileSync(new URL(`../fixtures/${name}`, import.meta.url))

async function batchOf(firstOffset, records, more) {
  const encoded = records.map((fields, offsetDelta) => encodeRecord({ offsetDelta, ...fields }))
  return (
    await batchEncoder.RecordBatch({
      firstOffset,
      firstTimestamp: 1e12,
      lastOffsetDelta: records.length - 1,
      records: encoded,
      ...more,
    })
  ).buffer
}

function messagesIn(bytes, from = 0n, end = 2n ** 63n) {
  return batchesIn(bytes).flatMap((batch) => {
    const messages = []
    for (const walker = new RecordWalker(batch, { topic: 't', partition: 0, from, end }, 2 ** 20); walker.next();)
      messages.push(walker.message())
    return messages
  })
}

test('any records come out as they went in, with exact offsets', async () => {
  const bytes = fc.uint8Array({ maxLength: 300 }).map(Buffer.from)
  const fields = fc.record({
    key: fc.option(bytes),
    value: fc.option(bytes),
    timestampDelta: fc.integer({ min: -1e11, max: 1e11 }),
    headers: fc.dictionary(fc.string({ unit: 'grapheme' }), bytes, { noNullPrototype: true }),
  })
  const property = fc.asyncProperty(
    fc.array(fields, { minLength: 1 }),
    fc.constantFrom(0, 1),
    async (records, compression) => {
      const read = messagesIn(await batchOf('9007199254740993', records, { compression }))
      assert.deepEqual(
        read.map(({ key, value, timestamp, headers, offset }) => [key, value, timestamp - 1e12, headers, offset]),
        records.map(({ key, value, timestampDelta, headers }, index) => [
          key,
          value,
          timestampDelta,
          headers,
          String(9007199254740993n + BigInt(index)),
        ]),
      )
    },
  )
  await fc.assert(property, SEED)
})

test('only the stretch is read, a batch that was cut short is left, and a damaged one is named', async () => {
  const batch = await batchOf(
    10,
    [...'abcd'].map((value) => ({ value })),
  )
  assert.deepEqual(
    messagesIn(Buffer.concat([batch, batch.subarray(0, 70)]), 11n, 13n).map(({ value }) => `${value}`),
    ['b', 'c'],
  )
  batch[61] = 0x7e
  assert.throws(() => messagesIn(batch), /batch at offset 10 of t, partition 0: a record is damaged/)
})

test("a producer's records are aborted from the transaction's first offset up to its marker", async () => {
  const own = (offset, producerId) => batchOf(offset, [{ value: 'v' }], { transactional: true, producerId })
  const marker = await own(3, 7)
  marker[22] |= 0x20
  const log = Buffer.concat([await own(0, 7), await own(1, 7), await own(2, 8), marker, await own(4, 7)])
  assert.deepEqual(
    committedOnly(batchesIn(log), [{ producerId: 7n, firstOffset: 1n }]).map(({ baseOffset }) => baseOffset),
    [0n, 2n, 4n],
  )
})

test('the formats from before Kafka 0.11 are read, plain and compressed', () => {
  for (const messageVersion of [0, 1]) {
    const setOf = (entries, compression = 0) =>
      Object.assign(MessageSet({ messageVersion, entries }).buffer, { 17: compression })
    const at = (offset, bytes) => (bytes.writeBigInt64BE(offset), bytes)
    const inner = Buffer.concat(
      [0n, 1n].map((offset) => at(offset, setOf([{ key: 'k', value: `inner ${offset}`, timestamp: 5 }]))),
    )
    const log = Buffer.concat([
      at(4n, setOf([{ value: 'plain', timestamp: 3 }])),
      at(6n, setOf([{ value: gzipSync(inner), timestamp: 9 }], 1)),
    ])
    const times = messageVersion === 0 ? [] : ['3', '5', '5']
    assert.deepEqual(
      messagesIn(log).map(({ offset, value, timestamp }) => [offset, `${value}`, timestamp]),
      [
        ['4', 'plain', times[0]],
        ['5', 'inner 0', times[1]],
        ['6', 'inner 1', times[2]],
      ],
    )
  }
})

test("each version's fixtures hold the same positions, and the latest are written back as they are", () => {
  const positions = new Map([
    [0, { next: 2n, landmark: { offset: '1', digest: '076791ab42613035' } }],
    [1, { next: 0n, landmark: undefined }],
  ])
  for (const [version, topicId] of [['v1'], ['v2', 'AAAAAAAAAAAAAAAAAAAAAg']]) {
    const [file, offsets] = [
      fixture(`checkpoint-${version}.json`),
      JSON.parse(fixture(`group-offsets-${version}.json`)),
    ]
    for (const saved of [parseCheckpoint(file, 'file', 'checkpoint-fixture'), fromOffsets(offsets)])
      assert.deepEqual(saved, { topicId, positions })
    if (topicId)
      assert.deepEqual(
        [formatCheckpoint('checkpoint-fixture', { topicId, positions }), toOffsets({ topicId, positions })],
        [`${file}`, offsets],
      )
  }
})
