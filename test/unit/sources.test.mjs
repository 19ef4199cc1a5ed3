import assert from 'node:assert/strict'
import { test } from 'node:test'
import { eachEvent, enrich, withRecordSpan } from 'kafka-otel'
import { json, long } from 'kafka-otel/decoders'
import { fromEventHubs, fromLambda } from 'kafka-otel/sources'
import { receivedEvent } from '../support/event-hubs.mjs'
import { PARENT_ID, TRACEPARENT } from '../support/fakes.mjs'
import { idOf, inSpan, linksOf, only, parentOf } from '../support/recorder.mjs'

const where = { topic: 'orders', partition: '3' }
const KEY_400 = Buffer.from('0000000000000190', 'hex')
const signed = (value) => [...Int8Array.from(Buffer.from(value))]

test("an event that the Azure SDK converted gives the producer's key, headers and true bytes", async () => {
  const body = '{ "id": 9007199254740993 }'
  const event = receivedEvent({
    key: KEY_400,
    body,
    properties: { traceparent: Buffer.from(TRACEPARENT), tries: 2, list: '[1,2]', none: null },
  })
  assert.equal(event.body.id, 9007199254740992, 'the SDK has rounded its own copy')
  const record = fromEventHubs(event, where)
  const { key, value, metadata, headers } = await withRecordSpan(record, () =>
    enrich(record, { decode: { key: long(), value: json() } }),
  )
  assert.deepEqual([key, value, String(record.message.value)], [400n, { id: 9007199254740993n }, body])
  assert.deepEqual(metadata, {
    topic: 'orders',
    partition: 3,
    offset: '41',
    timestamp: 1658600952446,
    timestampType: 'LogAppendTime',
    leaderEpoch: null,
  })
  assert.deepEqual(
    ['tries', 'list', 'none'].map((name) => headers.text(name)),
    ['2', '[1,2]', null],
  )
  assert.equal(parentOf(only('process orders')), PARENT_ID)
})

test('a plain copy of such an event is accepted, with the key and headers in any of their forms', async () => {
  const copy = JSON.parse(
    JSON.stringify(
      receivedEvent({ key: KEY_400, body: '{"id":1}', properties: { traceparent: Buffer.from(TRACEPARENT) } }),
    ),
  )
  assert.deepEqual(copy.systemProperties['x-opt-kafka-key'], { ...KEY_400 })
  const forms = [
    (bytes) => bytes,
    (bytes) => ({ ...bytes }),
    (bytes) => JSON.stringify(signed(bytes)),
    (bytes) => bytes.toJSON(),
  ]
  const variants = forms.map((form) => ({
    ...copy,
    systemProperties: { 'x-opt-kafka-key': form(KEY_400) },
    properties: { traceparent: form(Buffer.from(TRACEPARENT)) },
  }))
  for (const event of [copy, ...variants]) {
    const { key, value, headers, metadata } = await enrich(fromEventHubs(event, where), {
      decode: { key: long(), value: json() },
    })
    assert.deepEqual(
      [key, value, headers.traceparent, metadata.timestamp],
      [400n, { id: 1 }, TRACEPARENT, 1658600952446],
    )
  }
})

test('an event with no key or body has nulls, a text key stays text, and a rounded body is refused', () => {
  const { key, value } = fromEventHubs({}, where).message
  assert.deepEqual([key, value], [null, null])
  assert.equal(String(fromEventHubs({ systemProperties: { 'x-opt-kafka-key': '[300]' } }, where).message.key), '[300]')
  assert.throws(() => fromEventHubs({ body: { id: 2 ** 53 } }, where), /may have been rounded/)
  assert.throws(() => fromEventHubs({}, { topic: 'orders' }), /partition must be a whole number/)
})

for (const eventSource of ['aws:kafka', 'SelfManagedKafka']) {
  test(`a Lambda event from ${eventSource} gives records, linked to the invocation`, async () => {
    const headers = [{ tag: signed('É') }, { traceparent: signed(TRACEPARENT) }, { tag: [] }]
    const first = {
      topic: 'a-b',
      partition: 0,
      offset: 15,
      timestamp: 1658600952446,
      timestampType: 'CREATE_TIME',
      key: KEY_400.toString('base64'),
      value: 'e30=',
      headers,
    }
    const bare = { topic: 'c', partition: 1, offset: 2, timestamp: 5, timestampType: 'LOG_APPEND_TIME' }
    const events = []
    const handle = eachEvent((event) => events.push(event), { decode: { key: long(), value: json() } })
    await inSpan('invocation', async () => {
      for (const record of fromLambda({ eventSource, records: { 'a-b-0': [first], 'c-1': [bare] } }))
        await handle(record)
    })
    assert.deepEqual(
      events.map(({ key, value, metadata }) => [key, value, ...Object.values(metadata)]),
      [
        [400n, {}, 'a-b', 0, '15', 1658600952446, 'CreateTime', null],
        [null, null, 'c', 1, '2', 5, 'LogAppendTime', null],
      ],
    )
    assert.deepEqual(events[0].headers.all('tag').map(String), ['É', ''])
    assert.deepEqual(linksOf(only('process a-b')), [PARENT_ID, idOf(only('invocation'))])
  })
}

test('another kind of Lambda event is refused, naming the field', () => {
  assert.throws(() => fromLambda({ Records: [] }), /event\.records must be an object of record lists/)
  assert.throws(
    () => fromLambda({ records: { 't-0': [{ topic: 't', value: '{}' }] } }),
    /event\.records\["t-0"\]\[0\]\.value is not base64/,
  )
})

test('an enqueued time with no zone is UTC, wherever the host is', (t) => {
  const zone = process.env.TZ
  process.env.TZ = 'America/New_York'
  t.after(() => (zone === undefined ? delete process.env.TZ : (process.env.TZ = zone)))
  for (const enqueuedTimeUtc of [
    '2025-03-01T12:00:00.25',
    '2025-03-01 12:00:00.25',
    '3/1/2025 12:00:00.250 PM',
    '2025-03-01T13:00:00.25+01:00',
    '2025-03-01T12:00:00.2500000Z',
    '1740830400250',
  ]) {
    assert.equal(fromEventHubs({ enqueuedTimeUtc }, where).message.timestamp, '1740830400250', enqueuedTimeUtc)
  }
})

test("a partition key is the record's key, unless there is a Kafka key", () => {
  const keyOf = (event) => String(fromEventHubs(event, where).message.key)
  const both = { partitionKey: 'p', systemProperties: { 'x-opt-kafka-key': 'k' } }
  assert.deepEqual([{ partitionKey: '[1]' }, { systemProperties: { 'x-opt-partition-key': 'p' } }, both].map(keyOf), [
    '[1]',
    'p',
    'k',
  ])
})

test("EventBridge Pipes' bare array gives the same records", () => {
  const given = { topic: 't', partition: 0, offset: 15, value: 'e30=', headers: [] }
  assert.deepEqual(fromLambda([{ ...given, partition: '0' }]), fromLambda({ records: { 't-0': [given] } }))
  assert.throws(() => fromLambda([{}]), /event\[0\]\.topic/)
})
