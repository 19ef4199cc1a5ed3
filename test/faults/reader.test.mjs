import assert from 'node:assert/strict'
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { fileCheckpoint, readTopic } from 'kafka-otel/reader'
import { startKafka } from '../../scripts/services/kafka.mjs'
import { createTopic, plainKafka, using } from '../support/broker.mjs'
import { scratchFolder } from '../support/programs.mjs'

test('a read whose broker dies gives up, and neither finishes nor moves its checkpoint', async (t) => {
  const cluster = await startKafka()
  t.after(cluster.stop)
  const kafka = plainKafka({ brokers: cluster.brokers })
  const topic = await createTopic({ kafka })
  await using(kafka.producer(), async (producer) => {
    // Too large to share a fetch.
    for (const letter of 'ab') await producer.send({ topic, messages: [{ value: letter.repeat(700_000) }] })
  })

  const file = join(scratchFolder(), 'checkpoint.json')
  const eachMessage = t.mock.fn(cluster.stop)
  await assert.rejects(
    readTopic(kafka, { topic, eachMessage, finish: assert.fail, checkpoint: fileCheckpoint(file), timeoutMs: 3000 }),
    {
      name: 'ReadTimeoutError',
      message: /Could not fetch partition 0 at offset 1/,
    },
  )
  assert.deepEqual([eachMessage.mock.callCount(), existsSync(file)], [1, false])
})
