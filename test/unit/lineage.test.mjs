import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { test } from 'node:test'
import { context, propagation, ROOT_CONTEXT, trace } from '@opentelemetry/api'
import { resourceFromAttributes } from '@opentelemetry/resources'
import { AlwaysOffSampler } from '@opentelemetry/sdk-trace'
import fc from 'fast-check'
import { deadLetter, injectContext, traceProducer, withBatchSpan, withRecordSpan } from 'kafka-otel'
import { decodeName, hopIn } from '../../dist/tracing/headers/hop.js'
import {
  batchOf,
  deliver,
  deliverBatch,
  fakeProducer,
  record,
  SEED,
  TRACE_ID,
  TRACEPARENT,
  traceparent,
} from '../support/fakes.mjs'
import { recordingProvider } from '../support/recorder.mjs'

const fixture = (name) => JSON.parse(readFileSync(new URL(`../fixtures/${name}.json`, import.meta.url), 'utf8'))
const stored = fixture('hop-v1')
const ON = { lineage: { service: 'pay' }, groupId: 'billing' }
const order = () => record({ traceparent: TRACEPARENT })
const orders = () => batchOf([1, 2].map((n) => ({ traceparent: traceparent(n) })))

/** The headers of the one record that `scenario` sends with the function that it is given. */
async function sentBy(scenario, options = ON) {
  const client = fakeProducer()
  const producer = traceProducer(client, options)
  await scenario((headers) => producer.send({ topic: 'invoices', messages: [{ value: 'v', headers }] }), client)
  return client.sent[0].headers
}

const bare = (send) => () => send()
const outside = (task) => context.with(ROOT_CONTEXT, task)
const off = recordingProvider({ sampler: new AlwaysOffSampler() })

async function overHttp(send, consumer) {
  const request = {}
  await deliver(consumer.record, () => propagation.inject(context.active(), request), consumer.options)
  await context.with(propagation.extract(ROOT_CONTEXT, request), send)
}

for (const [name, expected, scenario, options] of [
  ['a handler', 'orders billing cs', (send) => deliver(order(), bare(send), ON)],
  [
    'a handler that forwards its headers',
    'orders billing cs',
    (send) => deliver(order(), ({ message }) => send(message.headers), ON),
  ],
  [
    'an unsampled trace',
    'orders billing c-',
    (send) => deliver(record({ traceparent: traceparent(1, '00') }), bare(send), ON),
  ],
  ['a record with no trace', 'orders billing -s', (send) => deliver(record({}), bare(send), ON)],
  [
    'a provider that samples nothing',
    'orders billing cu',
    (send) => deliver(order(), bare(send), { ...ON, tracerProvider: off }),
    { ...ON, tracerProvider: off },
  ],
  [
    'a root span',
    'orders billing bs',
    (send) =>
      deliver(
        order(),
        () => trace.getTracer('t').startActiveSpan('root', { root: true }, (span) => send().finally(() => span.end())),
        ON,
      ),
  ],
  [
    'a root span that links to the old trace',
    'orders billing ls',
    (send) =>
      deliver(
        order(),
        () => {
          const options = { root: true, links: [{ context: trace.getActiveSpan().spanContext() }] }
          return trace.getTracer('t').startActiveSpan('root', options, (span) => send().finally(() => span.end()))
        },
        ON,
      ),
  ],
  [
    "another service's outbox",
    'orders  cs',
    async (send) => {
      let row
      await deliver(order(), () => void (row = injectContext({})), { ...ON, lineage: { service: 'shop' } })
      await send(row)
    },
  ],
  ["relation: 'link'", 'orders billing ls', (send) => deliver(order(), bare(send), { ...ON, relation: 'link' })],
  ['a batch', 'orders billing ls', (send) => deliverBatch(orders(), bare(send), ON)],
  [
    "a batch that forwards a record's headers",
    'orders billing cs',
    (send) => deliverBatch(orders(), ({ batch }) => send(batch.messages[1].headers), ON),
  ],
  [
    'withRecordSpan in a batch',
    'orders billing cs',
    (send) =>
      deliverBatch(orders(), ({ batch }) => withRecordSpan({ ...batch, message: batch.messages[1] }, bare(send)), ON),
  ],
  [
    'a fan-in',
    'early billing ls',
    (send) => withBatchSpan([order(), { ...record({}, { timestamp: '5' }), topic: 'early' }], bare(send), ON),
  ],
  ['a timer', ' billing -s', (send) => deliver(order(), () => outside(send), ON)],
  [
    'an outbox',
    'orders billing cs',
    async (send) => {
      let row
      await deliver(order(), () => void (row = JSON.stringify(injectContext({}))), ON)
      await deliver({ ...record({}), topic: 'ticks' }, () => send(JSON.parse(row)), { ...ON, groupId: 'relay' })
    },
  ],
  [
    'an HTTP call, which is told of no cause',
    ' billing -s',
    (send) => overHttp(send, { record: order(), options: ON }),
  ],
  [
    'a dead letter through an unwrapped producer',
    'orders billing cs',
    (_, client) => deliver(order(), (given) => deadLetter(client, 'invoices')(new Error('no'), given), ON),
  ],
]) {
  test(`the cause and the fate of the trace are known through ${name}`, async () => {
    const { service, topic, from, group, fate, sampling } = hopIn(await sentBy(scenario, options))
    assert.deepEqual([service, topic, `${from} ${group} ${fate}${sampling}`], ['pay', 'invoices', expected])
  })
}

test('the entry is written, and read, in its stored form, and takes the place of the one before', async (t) => {
  t.mock.timers.enable({ apis: ['Date'], now: 1_700_000_003_000 })
  const options = { ...ON, lineage: { service: 'pay é' } }
  const arrived = record(
    { traceparent: TRACEPARENT, baggage: 'tenant=a,kafka_otel.hop=1~shop~orders~loyw3v28~~~0~-s~b9f3826d' },
    { timestamp: '5' },
  )
  assert.equal(
    (await sentBy((send) => deliver(arrived, bare(send), options), options)).baggage,
    stored['as a send writes it'],
  )
  for (const baggage of Object.values(stored)) {
    const { service, sentAt, causedAt } = hopIn({ baggage })
    assert.deepEqual([decodeName(service), sentAt - causedAt], ['pay é', 3000])
  }
})

const inNewTrace = (send) => () =>
  context.with(
    trace.setSpanContext(context.active(), { traceId: 'f'.repeat(32), spanId: 'f'.repeat(16), traceFlags: 1 }),
    send,
  )
const from = (topic, timestamp) => ({ ...record({ traceparent: TRACEPARENT }, { timestamp }), topic })

for (const [name, expected, scenario] of [
  [
    "a send after its handler's end",
    { fate: 'a', lost: '', alsoFrom: '' },
    async (send) => {
      let inHandler
      await deliver(order(), () => void (inHandler = context.active()), ON)
      await context.with(inHandler, send)
    },
  ],
  ['a broken trace', { fate: 'b', lost: TRACE_ID, alsoFrom: '' }, (send) => deliver(order(), inNewTrace(send), ON)],
  [
    'a batch of three topics',
    { fate: 'b', lost: TRACE_ID, alsoFrom: 'stock!prices' },
    (send) => withBatchSpan([from('stock', '9'), from('orders', '5'), from('prices', '7')], inNewTrace(send), ON),
  ],
]) {
  test(`${name} is written, and read, as version 2`, async (t) => {
    t.mock.timers.enable({ apis: ['Date'], now: 1_700_000_003_000 })
    const { baggage } = await sentBy(scenario)
    assert.equal(baggage, fixture('hop-v2')[name])
    const { fate, lost, alsoFrom } = hopIn({ baggage })
    assert.deepEqual({ fate, lost, alsoFrom }, expected)
  })
}

test('an outbox row that names no service is sent with its cause', async () => {
  const row = { traceparent: TRACEPARENT, baggage: fixture('hop-outbox-v1').baggage }
  const { service, from: topic, group, causedAt, fate } = hopIn(await sentBy((send) => send(row)))
  assert.deepEqual([service, topic, group, causedAt, fate], ['pay', 'orders', 'shop', 1_700_000_000_000, 'c'])
})

test('a batch of any number of topics gives an entry that can be read, with whole names', async () => {
  const topics = Array.from({ length: 200 }, (_, n) => `${'x'.repeat(100)}.${n}`)
  const records = topics.map((topic) => from(topic, '5'))
  const { alsoFrom } = hopIn(await sentBy((send) => withBatchSpan(records, bare(send), ON)))
  assert.deepEqual(alsoFrom.split('!'), topics.slice(1, 9))
})

test('any name comes back, and a malformed entry is replaced', async () => {
  const name = fc.string({ unit: 'binary', minLength: 1, maxLength: 60 }).filter((text) => text.trim() !== '')
  await fc.assert(
    fc.asyncProperty(name, name, fc.string(), async (service, groupId, junk) => {
      const options = { lineage: { service }, groupId }
      const headers = await sentBy(
        (send) => deliver(record({ baggage: `kafka_otel.hop=${junk}` }), bare(send), options),
        options,
      )
      assert.deepEqual([decodeName(hopIn(headers).service), decodeName(hopIn(headers).group)], [service, groupId])
    }),
    SEED,
  )
})

test("the service is the option's, else OpenTelemetry's, else the client id", async () => {
  const tracerProvider = recordingProvider({
    resource: resourceFromAttributes({ 'service.name': 'named' }),
    sampler: new AlwaysOffSampler(),
  })
  const services = []
  for (const options of [{ tracerProvider }, {}])
    services.push(hopIn(await sentBy((send) => send(), { lineage: true, clientId: 'client', ...options })).service)
  assert.deepEqual(services, ['named', 'client'])
})

test('shouldInject holds the entry back, whatever the propagator, and with the option off none is written', async () => {
  const propagator = { inject() {}, extract: (given) => given, fields: () => [] }
  const forward = (send) => send({ baggage: stored['as a send writes it'] })
  assert.deepEqual(await sentBy(forward, { ...ON, propagator, shouldInject: () => false }), {})
  assert.deepEqual(Object.keys(await sentBy((send) => deliver(order(), bare(send)), {})), ['traceparent'])
})
