import assert from 'node:assert/strict'
import { test } from 'node:test'
import fc from 'fast-check'
import { registerCodecs } from 'kafka-otel/codecs'
import kafkajs from 'kafkajs'
import { createTopic, plainKafka, readRaw, using } from '../support/broker.mjs'
import { SEED } from '../support/fakes.mjs'
import { produceWithJava } from '../support/java.mjs'
import { readValues } from '../support/reads.mjs'

const { CompressionCodecs, CompressionTypes } = kafkajs
const NUMBERS = Array.from({ length: 70_000 }, (_, n) => `${n} `).join('')
const pairs = await Promise.all(['gzip', 'snappy', 'lz4', 'zstd'].map(async (codec) => [codec, await createTopic()]))
await produceWithJava(...pairs)

test("readTopic reads all four of Java's codecs with no set-up, each under the limit", async () => {
  for (const [codec, topic] of pairs) {
    assert.ok((await readValues(topic)).values[0] === NUMBERS, codec)
    await assert.rejects(readValues(topic, { maxBatchBytes: 300_000 }), { name: 'BatchTooLargeError' }, codec)
  }
})

test('registerCodecs leaves a registered codec alone, and lets kafkajs read the others', async () => {
  const missing = CompressionCodecs[CompressionTypes.LZ4]
  const own = () => ({})
  CompressionCodecs[CompressionTypes.LZ4] = own
  registerCodecs()
  assert.equal(CompressionCodecs[CompressionTypes.LZ4], own)
  CompressionCodecs[CompressionTypes.LZ4] = missing
  registerCodecs()
  for (const [codec, topic] of pairs) assert.ok(String((await readRaw(topic, 1))[0].value) === NUMBERS, codec)
})

test('the broker, which inflates every batch to check it, takes what each codec writes', async (t) => {
  t.mock.method(console, 'warn', () => {})
  const pieces = fc.array(fc.tuple(fc.string({ minLength: 1 }), fc.constantFrom(1, 2, 40, 9000)), { maxLength: 8 })
  const values = [
    NUMBERS,
    ...fc
      .sample(pieces, { ...SEED, numRuns: 60 })
      .map((list) => list.map(([text, times]) => text.repeat(times)).join('')),
  ]
  for (const compression of [CompressionTypes.Snappy, CompressionTypes.LZ4, CompressionTypes.ZSTD]) {
    const topic = await createTopic()
    await using(plainKafka().producer(), async (producer) => {
      for (const value of values) await producer.send({ topic, compression, messages: [{ value }] })
    })
    assert.ok((await readValues(topic)).values.every((value, index) => value === values[index]))
    assert.equal((await readValues(topic)).records, values.length)
  }
})
