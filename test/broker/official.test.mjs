import assert from 'node:assert/strict'
import { createRequire } from 'node:module'
import { test } from 'node:test'
import { KafkaJsInstrumentation } from '@opentelemetry/instrumentation-kafkajs'
import { traceKafka } from 'kafka-otel'
import { idOf, parentOf, spans, traceparentOf } from '../support/recorder.mjs'

// It patches kafkajs as that is required, so kafkajs is loaded only afterwards.
new KafkaJsInstrumentation().enable()
createRequire(import.meta.url)('kafkajs')
const { consume, createTopic, plainKafka, using } = await import('../support/broker.mjs')

test('beside the official instrumentation: one warning, our headers, and no doubled producer span', async (t) => {
  const warn = t.mock.method(console, 'warn', () => {})
  const topic = await createTopic()
  const kafka = traceKafka(plainKafka())
  const messages = [Object.freeze({ value: 'v' })]
  await using(kafka.producer({ transactionalId: topic }), async (producer) => {
    await producer.send({ topic, messages })
    const transaction = await producer.transaction()
    await transaction.sendBatch({ topicMessages: [{ topic, messages }] })
    await transaction.commit()
  })
  const scopes = () => spans.map(({ instrumentationScope }) => instrumentationScope.name)
  assert.deepEqual(scopes(), ['kafka-otel', 'kafka-otel', 'kafka-otel'])

  const sends = spans.splice(0).slice(0, 2)
  const written = []
  const eachMessage = async ({ message }) => void written.push(String(message.headers.traceparent))
  await consume(kafka, topic, { eachMessage }, () => spans.length === 4)
  assert.deepEqual(written, sends.map(traceparentOf))
  assert.deepEqual(scopes().slice(0, 2), ['kafka-otel', '@opentelemetry/instrumentation-kafkajs'])
  assert.deepEqual(spans.slice(0, 2).map(parentOf), [idOf(sends[0]), idOf(sends[0])])
  assert.equal(warn.mock.callCount(), 1)
  assert.match(warn.mock.calls[0].arguments[0], /OTEL_NODE_DISABLED_INSTRUMENTATIONS=kafkajs/)
})
