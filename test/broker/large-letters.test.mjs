import assert from 'node:assert/strict'
import { test } from 'node:test'
import { deadLetter } from 'kafka-otel'
import { testRecord } from 'kafka-otel/testing'
import { createTopic, plainKafka, readRaw, using } from '../support/broker.mjs'

test('a small letter that its topic refuses is sent again gzipped', async () => {
  const topic = await createTopic({ config: { 'max.message.bytes': 2000 } })
  const value = Buffer.alloc(5000, 'abc')
  await using(plainKafka().producer(), (producer) =>
    deadLetter(producer, topic)(new Error('x'.repeat(999)), testRecord({ value })),
  )
  assert.ok((await readRaw(topic, 1))[0].value.equals(value))
})
