// For test/broker/. Needs restoredHeaders wired into replay.
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { deadLetter } from 'kafka-otel'
import { testRecord } from 'kafka-otel/testing'
import { createTopic, plainKafka, readRaw, using } from '../support/broker.mjs'
import { reports } from '../support/command.mjs'

test('null and binary headers come back from a replay as they were', async () => {
  const [source, letters] = await Promise.all([createTopic(), createTopic()])
  const headers = { none: null, id: Buffer.from([0, 0, 7]), tag: [Buffer.from('a'), null, Buffer.from('b')] }
  await using(plainKafka().producer(), (producer) =>
    deadLetter(producer, letters)(new Error('no'), testRecord({ topic: source, value: 'v', headers })),
  )
  assert.equal((await reports(['replay', letters, '--yes'])).report.sent, 1)
  const [{ headers: back }] = await readRaw(source, 1)
  assert.deepEqual([back.none, back.id, back.tag, back['dlq.headers']], [...Object.values(headers), undefined])
})
