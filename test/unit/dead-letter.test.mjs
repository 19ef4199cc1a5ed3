import assert from 'node:assert/strict'
import { test } from 'node:test'
import { deadLetter, eachEvent, traceProducer } from 'kafka-otel'
import { json } from 'kafka-otel/decoders'
import { deliver, fakeProducer, record, TRACE_ID, TRACEPARENT } from '../support/fakes.mjs'
import { inSpan, only, traceOf, traceparentOf } from '../support/recorder.mjs'

const parking = (sender) =>
  eachEvent(() => {}, { decode: { value: json() }, onDecodeError: deadLetter(sender, ({ topic }) => `${topic}.dlq`) })

test('the original goes out in the same trace, with its position, through an unwrapped sender too', async () => {
  const sender = fakeProducer()
  const original = record({ traceparent: TRACEPARENT, tag: ['a', null, 'b'] })
  await parking(sender)(original)
  const span = only('process orders')
  const headers = {
    tag: ['a', 'b'],
    traceparent: traceparentOf(span),
    'dlq.topic': 'orders',
    'dlq.partition': '2',
    'dlq.offset': '7',
    'dlq.timestamp': '1700000000000',
    'dlq.error.type': 'DecodeError',
    'dlq.error.cause': 'SyntaxError',
    'dlq.headers': '1:[["tag",[true,null,true]]]',
    'dlq.error.message': 'Could not decode the value of orders, partition 2, offset 7: SyntaxError',
    'dlq.attempts': '1',
    'dlq.destination': 'orders.dlq',
  }
  assert.deepEqual(sender.sent, [{ key: original.message.key, value: original.message.value, headers }])
  assert.equal(span.attributes['kafka_otel.record.outcome'], 'dead-lettered')
})

test("a second failure keeps the first hop's position and counts the attempt, also outside the record's span", async () => {
  const client = fakeProducer()
  const first = { 'dlq.topic': 'origin', 'dlq.partition': '0', 'dlq.offset': '1', 'dlq.timestamp': '5' }
  const again = record({
    ...first,
    traceparent: TRACEPARENT,
    'DLQ.Attempts': Buffer.from('1'),
    'dlq.error.type': 'Old',
  })
  await inSpan('batch', () => deadLetter(traceProducer(client), 'parked')(new RangeError('secret'), again))
  const sent = only('send parked')
  assert.equal(traceOf(sent), TRACE_ID)
  assert.deepEqual(client.sent[0].headers, {
    ...first,
    'dlq.error.type': 'RangeError',
    'dlq.error.message': 'secret',
    'dlq.attempts': '2',
    'dlq.destination': 'parked',
    'dlq.via': 'orders',
    traceparent: traceparentOf(sent),
  })
})

test("the consumer's shouldInject holds for the dead-letter topic", async () => {
  const sender = fakeProducer()
  await deliver(record({ traceparent: TRACEPARENT }), parking(sender), {
    shouldInject: (topic) => topic !== 'orders.dlq',
  })
  assert.equal(sender.sent[0].headers.traceparent, undefined)
})

test('a failed send rejects, so the record is not committed', async () => {
  await assert.rejects(parking({ send: () => Promise.reject(new Error('no space')) })(record({})), /no space/)
  assert.equal(only('process orders').attributes['kafka_otel.record.outcome'], undefined)
})

test('a letter names the innermost cause, and never that of an earlier failure', async () => {
  const failed = (cause) => new TypeError('fetch failed', { cause })
  const coded = (code) => Object.assign(new Error('no'), { code })
  const circle = new RangeError()
  const sender = fakeProducer()
  for (const error of [
    failed(coded('ECONNREFUSED')),
    new Error('billing', { cause: failed(coded('ETIMEDOUT')) }),
    failed(coded('no user bob@example.com')),
    failed(Object.assign(circle, { cause: circle })),
    coded('ECONNRESET'),
    null,
  ])
    await deadLetter(sender, 'parked')(error, record({ 'dlq.error.cause': 'Earlier' }))
  assert.deepEqual(
    sender.sent.map(({ headers }) => headers['dlq.error.cause']),
    ['Error ECONNREFUSED', 'Error ETIMEDOUT', 'Error', 'RangeError', undefined, undefined],
  )
})

test('a letter has the value that was delivered, also when the handler has replaced it on the message', async () => {
  const [sender, given] = [fakeProducer(), record({})]
  const { value } = given.message
  const handler = (_, { message }) => assert.fail(Object.assign(message, { value: { id: 1 } }).offset)
  await eachEvent(handler, { onError: deadLetter(sender, 'parked') })(given)
  assert.equal(sender.sent[0].value, value)
})

test('bad arguments fail at once', () => {
  assert.throws(() => deadLetter({}, 'parked'), /sender must be an object with send\(\)/)
  assert.throws(() => deadLetter(fakeProducer(), ''), /topic must be a non-empty string or a function/)
})
