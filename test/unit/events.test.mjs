import assert from 'node:assert/strict'
import { test } from 'node:test'
import { SpanStatusCode } from '@opentelemetry/api'
import { DecodeError, deadLetter, eachEvent, enrich, traceProducer } from 'kafka-otel'
import { json, text } from 'kafka-otel/decoders'
import { batchOf, deliver, deliverBatch, fakeProducer, PARENT_ID, record, TRACEPARENT } from '../support/fakes.mjs'
import { only, parentOf, spans } from '../support/recorder.mjs'

const decode = { value: json() }
const poison = () => record({}, { value: Buffer.from('{"card": secret}') })
const unreachable = () => assert.fail('the handler ran')

test('enrich decodes, opens no span, and keeps the original', async () => {
  const original = record(
    { traceparent: ['junk', ` ${TRACEPARENT}`], tracestate: 'a=1, b=2' },
    { value: Buffer.from('{"id":1}') },
  )
  const event = await enrich(original, { decode: { key: text(), value: json() } })
  assert.deepEqual(
    [event.key, event.value, event.headers.traceparent, event.headers.tracestate],
    ['k', { id: 1 }, TRACEPARENT, 'a=1,b=2'],
  )
  assert.deepEqual(event.metadata, {
    topic: 'orders',
    partition: 2,
    offset: '7',
    timestamp: 1700000000000,
    timestampType: null,
    leaderEpoch: null,
  })
  assert.equal(event.record, original)
  assert.deepEqual(JSON.parse(JSON.stringify(event)), { metadata: event.metadata, trace: event.trace })
  assert.deepEqual(spans, [])
})

test('metadata is null wherever the client does not tell', async () => {
  for (const [more, expected] of [
    [{ timestamp: '-1', magicByte: 0 }, [null, 'NoTimestampType', null]],
    [{ timestamp: undefined, leaderEpoch: -1 }, [null, null, null]],
    [{ timestamp: '', leaderEpoch: 0 }, [0, null, 0]],
  ]) {
    const { metadata } = await enrich(record(undefined, more))
    assert.deepEqual([metadata.timestamp, metadata.timestampType, metadata.leaderEpoch], expected)
  }
})

test('headers give the last value, every value and the names, in any letter case', async () => {
  const given = {
    Tag: ['a', null, Buffer.from('É')],
    gone: null,
    constructor: [Object, 'c'],
    traceparent: 'junk',
    tracestate: 'a=1',
  }
  const { headers } = await enrich(record(given))
  assert.deepEqual(
    [headers.last('tag'), headers.text('TAG'), headers.all('tag')],
    [Buffer.from('É'), 'É', [Buffer.from('a'), null, Buffer.from('É')]],
  )
  assert.deepEqual([headers.last('gone'), headers.text('gone'), headers.all('gone')], [null, null, [null]])
  assert.deepEqual(
    [headers.last('toString'), headers.text('toString'), headers.all('toString')],
    [undefined, undefined, []],
  )
  assert.deepEqual(headers.all('constructor'), [Buffer.from('c')])
  assert.deepEqual([headers.keys(), headers.traceparent, headers.tracestate], [Object.keys(given), null, null])
})

test('a decoder may be asynchronous, learns where it is, and is not called for null', async () => {
  const original = record({}, { key: null })
  const event = await enrich(original, { decode: { key: unreachable, value: async (bytes, where) => [bytes, where] } })
  assert.deepEqual([event.key, event.value], [null, [Buffer.from('v'), { record: original, part: 'value' }]])
})

test("eachEvent opens the record's span unless it is active already", async () => {
  const handler = eachEvent(() => {})
  await handler(record({ traceparent: TRACEPARENT }))
  assert.equal(parentOf(only('process orders')), PARENT_ID)
  await deliver(record({}), handler)
  assert.equal(spans.length, 2)
  await deliver(record({}), () => handler(record({}, { offset: '8' })))
  assert.equal(spans.length, 4)
})

test("eachEvent's own options win over the consumer's, and each hook is called once", async () => {
  const calls = []
  const options = { repair: false, onContextProblem: () => calls.push('own') }
  const handler = eachEvent(({ trace }) => calls.push(trace.status), options)
  await deliver(record({ traceparent: `"${TRACEPARENT}"` }), handler)
  await handler(record({ traceparent: 'junk' }))
  await deliver(
    record({ traceparent: 'junk' }),
    eachEvent(() => {}),
    { onContextProblem: () => calls.push('consumer') },
  )
  assert.deepEqual(calls, ['own', 'invalid', 'own', 'invalid', 'consumer'])
})

test('a DecodeError gives the position and the kind of cause, and no payload reaches it or the span', async () => {
  const error = await eachEvent(unreachable, { decode })(poison()).catch((thrown) => thrown)
  assert.ok(error instanceof DecodeError && error.cause instanceof SyntaxError)
  assert.deepEqual({ ...error }, { topic: 'orders', partition: 2, offset: '7', part: 'value' })
  assert.equal(`${error}`, 'DecodeError: Could not decode the value of orders, partition 2, offset 7: SyntaxError')
  const { status, attributes, events } = only('process orders')
  assert.equal(attributes['error.type'], 'DecodeError')
  assert.doesNotMatch(JSON.stringify([status, attributes, events]), /secret/)
  await assert.rejects(enrich(poison(), { decode: { key: () => Promise.reject(null) } }), { part: 'key', cause: null })
})

test('onDecodeError skips or handles the record, and its span says so', async () => {
  const seen = []
  const bad = poison()
  await eachEvent(unreachable, { decode, onDecodeError: 'skip' })(bad)
  await deliver(bad, eachEvent(unreachable, { decode, onDecodeError: (error, given) => seen.push(error.part, given) }))
  assert.deepEqual(seen, ['value', bad])
  assert.deepEqual(
    spans.map(({ attributes, status }) => [attributes['kafka_otel.record.outcome'], status.code]),
    [
      ['skipped', SpanStatusCode.ERROR],
      ['handled', SpanStatusCode.ERROR],
    ],
  )
})

test("onDecodeError's own failure rejects, and it never swallows the handler's", async () => {
  await assert.rejects(
    eachEvent(unreachable, { decode, onDecodeError: () => Promise.reject(new Error('full')) })(poison()),
    /full/,
  )
  assert.equal(spans[0].attributes['kafka_otel.record.outcome'], undefined)
  await assert.rejects(
    eachEvent(() => enrich(poison(), { decode }), { onDecodeError: 'skip' })(record({})),
    DecodeError,
  )
})

const WAYS_TO_CALL = { directly: (handler) => handler, 'from another function': (handler) => (given) => handler(given) }

for (const [way, through] of Object.entries(WAYS_TO_CALL)) {
  test(`eachEvent's options hold on the consumer's span when it is called ${way}`, async () => {
    const options = {
      captureKey: false,
      captureErrorMessage: false,
      captureHeaders: ['b'],
    }
    const handler = eachEvent(() => Promise.reject(new RangeError('secret')), options)
    const given = record({ a: 'secret', b: 'shown' }, { key: Buffer.from('secret') })
    await assert.rejects(
      deliver(given, through(handler), { captureKey: true, captureHeaders: ['a'], groupId: 'consumer' }),
    )
    const { attributes, status, events } = only('process orders')
    assert.doesNotMatch(JSON.stringify([attributes, status, events]), /secret/)
    assert.deepEqual(
      ['error.type', 'kafka_otel.header.b'].map((name) => attributes[name]),
      ['RangeError', 'shown'],
    )
  })

  test(`eachEvent's shouldInject holds for what its handler sends when it is called ${way}`, async () => {
    const client = fakeProducer()
    const producer = traceProducer(client)
    async function forward(_, given) {
      await producer.send({ topic: 'out', messages: [given.message] })
      await deadLetter(producer, 'parked')(new Error(), given)
    }
    await deliver(record({ traceparent: TRACEPARENT }), through(eachEvent(forward, { shouldInject: () => false })))
    assert.deepEqual(
      client.sent.map(({ headers }) => headers.traceparent),
      [undefined, undefined],
    )
  })
}

test("eachEvent's other options hold on the span where the client gets the handler itself, and it never gets a second", async () => {
  const options = { relation: 'link', groupId: 'own', attributes: () => ({ own: 1 }) }
  for (const through of Object.values(WAYS_TO_CALL))
    await deliver(record({ traceparent: TRACEPARENT }), through(eachEvent(() => {}, options)), { groupId: 'consumer' })
  assert.deepEqual(
    spans.map((span) => [parentOf(span), span.attributes['messaging.consumer.group.name'], span.attributes.own]),
    [
      [undefined, 'own', 1],
      [PARENT_ID, 'consumer', undefined],
    ],
  )
})

test("an error that eachEvent withholds stays off the batch's span too", async () => {
  const handler = eachEvent(() => Promise.reject(new Error('secret')), { captureErrorMessage: false })
  await assert.rejects(deliverBatch(batchOf([{}, {}]), () => handler(record({}, { offset: '0' }))))
  assert.deepEqual(
    spans.map(({ status, events }) => [status.code, status.message, events]),
    [
      [2, undefined, []],
      [2, undefined, []],
    ],
  )
})
