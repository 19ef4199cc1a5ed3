import assert from 'node:assert/strict'
import { test } from 'node:test'
import { SpanKind, SpanStatusCode } from '@opentelemetry/api'
import { traceProducer } from 'kafka-otel'
import { fakeProducer } from '../support/fakes.mjs'
import { idOf, inSpan, linksOf, named, only, parentOf, spans, traceparentOf } from '../support/recorder.mjs'

const messages = (count) => Array.from({ length: count }, (_, index) => ({ key: `k${index}`, value: 'v' }))

test('a send of one record has one PRODUCER span, with the position that the broker gave', async () => {
  await traceProducer(fakeProducer()).send({ topic: 'out', messages: messages(1) })
  assert.equal(only('send out').kind, SpanKind.PRODUCER)
  assert.deepEqual(only('send out').attributes, {
    'messaging.system': 'kafka',
    'messaging.operation.name': 'send',
    'messaging.operation.type': 'send',
    'messaging.destination.name': 'out',
    'messaging.destination.partition.id': '3',
    'messaging.kafka.offset': 41,
  })
})

test('a send of several has a create span per record and one CLIENT span that links to them', async () => {
  const producer = fakeProducer()
  await inSpan('request', () =>
    traceProducer(producer, { captureKey: true }).send({ topic: 'out', messages: messages(3) }),
  )
  const created = named('create out')
  const sent = only('send out')
  assert.deepEqual(
    producer.sent.map(({ headers }) => headers.traceparent),
    created.map(traceparentOf),
  )
  assert.deepEqual(
    created.map(({ kind, attributes }) => [kind, attributes['messaging.kafka.message.key']]),
    ['k0', 'k1', 'k2'].map((key) => [SpanKind.PRODUCER, key]),
  )
  assert.deepEqual(
    [sent.kind, linksOf(sent), sent.attributes['messaging.batch.message_count']],
    [SpanKind.CLIENT, created.map(idOf), 3],
  )
  assert.deepEqual(new Set([sent, ...created].map(parentOf)), new Set([idOf(only('request'))]))
})

test('a send to several topics is named send, and links past maxLinks go on child spans', async () => {
  const topicMessages = ['a', 'b', 'untraced'].map((topic) => ({ topic, messages: messages(2) }))
  const producer = fakeProducer()
  await traceProducer(producer, { maxLinks: 3, shouldTrace: (topic) => topic !== 'untraced' }).sendBatch({
    topicMessages,
  })
  const created = [...named('create a'), ...named('create b')]
  assert.deepEqual([...linksOf(only('send')), ...linksOf(only('links'))], created.map(idOf))
  assert.equal(only('send').attributes['messaging.destination.name'], undefined)
  assert.deepEqual(
    producer.sent.map(({ headers }) => headers?.traceparent),
    [...created.map(traceparentOf), undefined, undefined],
  )
})

test('a failed send marks the span of each record', async () => {
  const error = new TypeError('refused')
  const producer = traceProducer({ send: () => Promise.reject(error) })
  await assert.rejects(producer.send({ topic: 'out', messages: messages(2) }), (thrown) => thrown === error)
  const outcomes = spans.map(({ status, attributes }) => [status.code, status.message, attributes['error.type']])
  assert.deepEqual(
    outcomes,
    Array.from({ length: 3 }, () => [SpanStatusCode.ERROR, 'refused', 'TypeError']),
  )
})
