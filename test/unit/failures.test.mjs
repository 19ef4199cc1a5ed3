import assert from 'node:assert/strict'
import { test } from 'node:test'
import { SchemaRegistry } from '@kafkajs/confluent-schema-registry'
import { freePorts } from '../../scripts/services/server.mjs'
import { SpanStatusCode } from '@opentelemetry/api'
import { deadLetter, eachEvent } from 'kafka-otel'
import { json } from 'kafka-otel/decoders'
import * as v from 'valibot'
import { z } from 'zod'
import { deliver, fakeProducer, record } from '../support/fakes.mjs'
import { recordMetrics, valuesBy } from '../support/metrics.mjs'
import { only, spans } from '../support/recorder.mjs'

const failing = (error) => () => Promise.reject(error)

/** The headers of the letter that a failure on `topic` gives. */
async function letterFrom(topic, headers, options, destination = 'dlq') {
  const sender = fakeProducer()
  const handler = eachEvent(failing(new Error('é'.repeat(511) + '€')), { onError: deadLetter(sender, destination) })
  await deliver({ ...record(headers), topic }, handler, options)
  return sender.sent[0].headers
}

for (const [outcome, onError] of [
  ['skipped', 'skip'],
  ['handled', () => {}],
  ['dead-lettered', deadLetter(fakeProducer(), 'dlq')],
  ['retried', deadLetter(fakeProducer(), 'retry', { outcome: 'retried' })],
]) {
  test(`a record that is ${outcome} has its error on its span and in the metrics`, async () => {
    const { meterProvider, collect } = recordMetrics()
    await deliver(record({}), eachEvent(failing(new RangeError('no stock')), { onError }), { meterProvider })
    const { status, attributes, events } = only('process orders')
    assert.deepEqual(status, { code: SpanStatusCode.ERROR, message: 'no stock' })
    assert.deepEqual(
      [attributes['kafka_otel.record.outcome'], attributes['error.type'], events.length],
      [outcome, 'RangeError', 1],
    )
    assert.deepEqual(await valuesBy(collect, 'kafka_otel.record.outcomes', 'kafka_otel.record.outcome'), {
      [outcome]: 1,
    })
    assert.deepEqual(await valuesBy(collect, 'messaging.client.consumed.messages', 'error.type'), { RangeError: 1 })
  })
}

test('a rebalance and an outage are thrown past every policy', async () => {
  const rebalance = Object.assign(new Error(), { name: 'KafkaJSProtocolError', type: 'REBALANCE_IN_PROGRESS' })
  await assert.rejects(eachEvent(failing(rebalance), { onError: 'skip' })(record({})), (error) => error === rebalance)
  const sender = fakeProducer()
  const outages = [
    new TypeError('fetch failed', { cause: { code: 'ECONNREFUSED' } }),
    Object.assign(new Error(), { response: { status: 503 } }),
    new DOMException('slow', 'TimeoutError'),
  ]
  for (const cause of outages) {
    for (const onDecodeError of ['skip', deadLetter(sender, 'dlq')]) {
      const handler = eachEvent(() => {}, { decode: { value: failing(cause) }, onDecodeError })
      await assert.rejects(handler(record({})), (error) => error.cause === cause)
    }
  }
  assert.deepEqual(sender.sent, [])
})

test("a schema failure names the fields' paths, and no value", () => {
  const payload = Buffer.from('{"id":"secret","lines":[{"sku":4}],"notes":{"ann@example.com":1}}')
  for (const lib of [z, v]) {
    const schema = lib.object({
      id: lib.number(),
      lines: lib.array(lib.object({ sku: lib.string() })),
      notes: lib.record(lib.string(), lib.string()),
    })
    assert.throws(() => json({ schema })(payload), {
      message: 'the JSON does not match the schema (3 issues) at id, lines[0].sku, notes.*',
    })
  }
})

test('a letter has its group and at most 1 KB of message, and no message without captureErrorMessage', async () => {
  const headers = await letterFrom('s1', {}, { groupId: 'g' })
  assert.deepEqual([headers['dlq.group'], headers['dlq.error.message']], ['g', 'é'.repeat(511)])
  assert.equal('dlq.error.message' in (await letterFrom('s1', headers, { captureErrorMessage: false })), false)
})

test('attempts count up within a stage, and start again at the next', async () => {
  const first = await letterFrom('s1', {}, { groupId: 'g' }, 'later')
  for (const [topic, groupId, expected] of [
    ['s1', 'g', ['s1', '2']],
    ['later', 'other', ['s1', '2']],
    ['s1.retry.5m', 'other', ['s1', '2']],
    ['s2', 'g', ['s2', '1']],
    ['s1', 'other', ['s1', '1']],
  ]) {
    const headers = await letterFrom(topic, first, { groupId })
    assert.deepEqual([headers['dlq.topic'], headers['dlq.attempts']], expected, `${topic} ${groupId}`)
  }
})

test('a failed send names the topic and the record, and keeps what tells a consumer to retry', async () => {
  const cause = Object.assign(new RangeError('no leader'), { retriable: true })
  await assert.rejects(deadLetter({ send: failing(cause) }, 'dlq')(new Error(), record({})), (error) => {
    assert.equal(error.message, 'Could not send orders, partition 2, offset 7 to the dead-letter topic dlq: no leader')
    return error instanceof RangeError && error.retriable && error.cause === cause
  })
})

test('a record that failed before shows its first topic and its attempt', () => {
  for (const headers of [
    { 'dlq.topic': 'first', 'dlq.attempts': '2' },
    { 'kafka_original-topic': 'first', 'retry_topic-attempts': Buffer.from([0, 0, 0, 3]) },
    { '__connect.errors.topic': 'first' },
    { '__streams.errors.topic': 'first' },
    {},
  ]) {
    deliver(record(headers), () => {})
  }
  assert.deepEqual(
    spans.map(
      ({ attributes }) => `${attributes['kafka_otel.record.first_topic']} ${attributes['kafka_otel.record.attempt']}`,
    ),
    ['first 3', 'first 3', 'first 2', 'first 2', 'undefined undefined'],
  )
})

test("no payload can pass for an outage, and a registry client's own words still can", async () => {
  const skipping = (decoder) => eachEvent(() => {}, { decode: { value: decoder }, onDecodeError: 'skip' })
  for (const text of ['HTTP 503', 'connect ECONNREFUSED', 'socket hang up'])
    await skipping((bytes) => Promise.reject(new Error(`bad order: ${bytes}`)))(
      record({}, { value: Buffer.from(text) }),
    )
  const [port] = await freePorts(1)
  const registry = new SchemaRegistry({ host: `http://127.0.0.1:${port}`, retry: { retries: 0 } })
  await assert.rejects(
    skipping((bytes) => registry.decode(bytes))(record({}, { value: Buffer.from([0, 0, 0, 0, 1, 2]) })),
    { name: 'DecodeError' },
  )
})
