import assert from 'node:assert/strict'
import { test } from 'node:test'
import { traceKafka } from 'kafka-otel'
import { createTopic, kafkajsClient, plainKafka, using } from '../support/broker.mjs'
import { batchLoopSuite } from './loop-suite.mjs'

batchLoopSuite(kafkajsClient)

test('kafkajs refuses a message with no value in the same words as unwrapped', async () => {
  const topic = await createTopic()
  const messages = [{ value: 'v' }, { key: 'k', headers: { a: '1' } }]
  const refusals = (kafka) =>
    using(kafka.producer(), (producer) =>
      Promise.all(
        [producer.send({ topic, messages }), producer.sendBatch({ topicMessages: [{ topic, messages }] })].map((sent) =>
          sent.then(assert.fail, String),
        ),
      ),
    )
  assert.deepEqual(await refusals(traceKafka(plainKafka())), await refusals(plainKafka()))
})
