import assert from 'node:assert/strict'
import { test } from 'node:test'
import { deadLetter } from 'kafka-otel'
import { testRecord } from 'kafka-otel/testing'
import { createTopic, plainKafka, readRaw, using } from '../support/broker.mjs'

for (const [bytes, limit] of [[2_000_000], [1_048_400], [5000, 2000]]) {
  test(`a letter of ${bytes} bytes arrives in a topic that takes ${limit ?? 'the default'}`, async () => {
    const topic = await createTopic({ config: limit && { 'max.message.bytes': limit } })
    const value = Buffer.alloc(bytes, 'abc')
    await using(plainKafka().producer(), (producer) =>
      deadLetter(producer, topic)(new Error('x'.repeat(999)), testRecord({ value })),
    )
    assert.ok((await readRaw(topic, 1))[0].value.equals(value))
  })
}
