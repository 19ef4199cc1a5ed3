import assert from 'node:assert/strict'
import { test } from 'node:test'
import { CompressionTypes } from 'kafkajs'
import { countSpans } from '../../scripts/services/otlp-schema.mjs'
import { createTopic, plainKafka, using } from '../support/broker.mjs'
import { IN_CI } from '../support/ci.mjs'
import { runService } from '../support/services.mjs'

const RECORDS = 150_000
const topic = await createTopic()
await using(plainKafka().producer(), async (producer) => {
  const messages = Array.from({ length: 5000 }, () => ({ value: 'v' }))
  for (let sent = 0; sent < RECORDS; sent += 5000)
    await producer.send({ topic, messages, compression: CompressionTypes.GZIP })
})

const before = `
  import { traceKafka } from 'kafka-otel'
  import { readTopic } from 'kafka-otel/reader'
  import { consume, plainKafka } from './test/support/broker.mjs'
  let handled = 0
  const eachMessage = async () => void handled++`

for (const [name, body] of Object.entries({
  readTopic: `await readTopic(plainKafka(), { topic: '${topic}', eachMessage })`,
  'a wrapped consumer': `await consume(traceKafka(plainKafka()), '${topic}', { eachMessage }, () => handled === ${RECORDS})`,
})) {
  test(`${name} loses no span of 150,000 small records that arrive in one fetch`, IN_CI, async (t) => {
    let received = 0
    const { warnings } = await runService(t, {
      before,
      body,
      env: { NODE_NO_WARNINGS: '1' },
      onBody: (given) => (received += countSpans(given)),
    })
    assert.deepEqual([received, warnings], [RECORDS, []])
  })
}
