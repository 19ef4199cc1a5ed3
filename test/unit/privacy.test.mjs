import assert from 'node:assert/strict'
import { test } from 'node:test'
import { inspect } from 'node:util'
import { context, propagation } from '@opentelemetry/api'
import { eachEvent, injectContext, traceProducer } from 'kafka-otel'
import { batchOf, deliver, deliverBatch, fakeProducer, record, TRACEPARENT } from '../support/fakes.mjs'
import { only, spans } from '../support/recorder.mjs'

const exported = () => JSON.stringify(spans.map(({ attributes, status, events }) => [attributes, status, events]))
const failing = (content, text) => {
  const { headers, ...more } = content
  const fail = async ({ message }) => Promise.reject(text(message))
  return assert.rejects(deliver(record(headers, more), fail))
}

const LEAKS = {
  'a value that JSON.parse quotes': [
    { value: Buffer.from('{"pw":hunter2xyz}') },
    ({ value }) => JSON.parse(value),
    /^Unexpected token.*\*\*\*.* is not valid JSON$/,
  ],
  'a cut of a long value': [
    { value: Buffer.from(`{"${'a'.repeat(60)}":hunter2xyzhunter2xyz${' '.repeat(60)}}`) },
    ({ value }) => JSON.parse(value),
    /is not valid JSON$/,
  ],
  'a key': [
    { key: Buffer.from('hunter2@example.com') },
    ({ key }) => new Error(`No user ${key}.`),
    /^No user \*{3}\.$/,
  ],
  'a short key': [{ key: Buffer.from('42') }, ({ key }) => new Error(`No user ${key} in 7`), /^No user \*{3} in 7$/],
  'a secret of short pieces': [
    { value: Buffer.from('p@ss!w0') },
    ({ value }) => new Error(`Bad ${value}`),
    /^Bad \*{3}$/,
  ],
  'three digits': [{ value: Buffer.from('{"cvv":737}') }, () => new Error('Got 737, not 73'), /^Got \*{3}, not 73$/],
  'a header in other case': [{ headers: { auth: ['x', 'HUNTER2'] } }, () => new Error('Not hunter2'), /^Not \*{3}$/],
  'escaped text': [{ value: 'a\nhunter2' }, ({ value }) => new Error(`Bad ${JSON.stringify(value)}`), /^Bad /],
  'bytes as numbers': [{ value: Buffer.from('hunter2') }, ({ value }) => new Error(JSON.stringify(value)), /\[\*{3}\]/],
  'bytes in hex': [{ value: Buffer.from('hunter2') }, ({ value }) => new Error(inspect(value)), /^<Buffer \*{3}>$/],
  'a number without its separators': [
    { value: '4111 1111-1234' },
    () => new Error('Card 411111111234'),
    /^Card \*{3}$/,
  ],
  "a URL's login": [{}, () => new Error('No postgres://app:hunter2@db/x'), /^No postgres:..\*{3}@db.x$/],
  'an address from an envelope': [{}, () => new Error('No hunter2@example.com.'), /^No \*{3}\.$/],
  'a thrown string': [{ value: Buffer.from('hunter2') }, ({ value }) => `Bad ${value}`, /^Bad \*{3}$/],
  'more than can be searched': [{ value: Buffer.alloc(5e6, 'hunter2 ') }, () => new Error('hunter2'), /^\*{3}$/],
}

for (const [name, [content, text, expected]] of Object.entries(LEAKS)) {
  test(`an error's text is blanked where it has ${name}`, async () => {
    await failing(content, text)
    assert.match(only('process orders').status.message, expected)
    assert.doesNotMatch(exported(), /hunter2/i)
  })
}

test('an error that quotes nothing keeps its text and its stack, and the application gets its own', async () => {
  const error = new Error('connect ECONNREFUSED 10.0.0.1:5432')
  await failing(
    { value: Buffer.from('{"note":"privacy test"}'), headers: { 'dlq.error.message': error.message } },
    () => error,
  )
  const { status, events } = only('process orders')
  assert.deepEqual([status.message, events[0].attributes['exception.stacktrace']], [error.message, error.stack])
})

test('what a decoder made of the record is blanked too', async () => {
  const decode = { key: (bytes) => bytes.readBigInt64BE(), value: (bytes) => ({ name: bytes.toString('utf16le') }) }
  const given = record({}, { key: Buffer.from('000000e5f4c8f374', 'hex'), value: Buffer.from('hunter2', 'utf16le') })
  const fail = ({ key, value }) => assert.fail(`Cannot bill ${key} of ${value.name}`)
  await assert.rejects(deliver(given, eachEvent(fail, { decode })), /987654321012 of hunter2/)
  assert.equal(only('process orders').status.message, 'Cannot bill *** of ***')
})

test("a batch's span is blanked by all of its records", async () => {
  const fail = () => Promise.reject(new Error('Refused hunter2'))
  await assert.rejects(deliverBatch(batchOf([{}, { auth: 'hunter2' }]), fail), /hunter2/)
  assert.doesNotMatch(exported(), /hunter2/)
})

test("what a send's error quotes stays blank on the span of the handler that it passes through", async () => {
  const producer = traceProducer({ send: async ({ messages }) => assert.fail(`Invalid: ${JSON.stringify(messages)}`) })
  const messages = [{ headers: { authorization: 'Bearer hunter2' } }]
  await assert.rejects(
    deliver(record(), () => producer.send({ topic: 'out', messages })),
    /hunter2/,
  )
  assert.match(only('process orders').status.message, /^Invalid: .*"authorization":"\*{3} \*{3}"/)
  assert.doesNotMatch(exported(), /hunter2/)
})

const OURS = 'kafka_otel.origin=orders%401700000000000,kafka_otel.hop=1~a~orders~1~~~0~--~'

for (const options of [{}, { lineage: true, pipeline: true }]) {
  test(`our baggage entries go to Kafka and to an outbox, and not over HTTP, under ${JSON.stringify(options)}`, async () => {
    const producer = fakeProducer()
    const http = {}
    let row
    async function handle() {
      propagation.inject(context.active(), http)
      row = injectContext()
      await traceProducer(producer, options).send({ topic: 'out', messages: [{ value: 'v' }] })
    }
    await deliver(record({ traceparent: TRACEPARENT, baggage: `tenant=a,${OURS}` }), handle, options)
    assert.equal(http.baggage, 'tenant=a')
    for (const { baggage } of [row, producer.sent[0].headers])
      assert.match(baggage, /^tenant=a,kafka_otel.origin=.*,kafka_otel.hop=/)
  })
}

test("our entries give way to the user's own at W3C's limits", async () => {
  const members = (count) => Array.from({ length: count }, (_, n) => `k${n}=v`).join()
  const long = `a=${'a'.repeat(4090)},b=${'b'.repeat(4090)}`
  const producer = fakeProducer()
  const messages = [members(64), long, members(62)].map((baggage) => ({ value: 'v', headers: { baggage } }))
  await traceProducer(producer, { lineage: true, pipeline: true }).send({ topic: 'out', messages })
  const [full, large, roomy] = producer.sent.map(({ headers }) => headers.baggage)
  assert.deepEqual([full, large, roomy.split(',').length], [members(64), long, 64])
})
