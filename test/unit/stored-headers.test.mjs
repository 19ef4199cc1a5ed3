// Headers that earlier releases have left in users' topics.
import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { test } from 'node:test'
import { deadLetter, traceProducer } from 'kafka-otel'
import { testRecord } from 'kafka-otel/testing'
import { restoredHeaders } from '../../dist/tracing/letters/kept-headers.js'
import { deliver, fakeProducer, record } from '../support/fakes.mjs'
import { recordMetrics, valuesBy } from '../support/metrics.mjs'
import { only } from '../support/recorder.mjs'

const fixture = (name) => JSON.parse(readFileSync(new URL(`../fixtures/${name}.json`, import.meta.url), 'utf8'))

async function letterFrom(given, errorOptions) {
  const sender = fakeProducer()
  const park = deadLetter(sender, 'orders.parked')
  await deliver(given, () => park(new RangeError('no such order', errorOptions), given), { groupId: 'billing' })
  return sender.sent[0].headers
}

test('a dead letter is written in the newest stored form', async () => {
  const { traceparent: _, ...headers } = await letterFrom(record({}))
  assert.deepEqual(headers, fixture('dead-letter-v2'))
})

test('a letter from a retry topic names that topic and the innermost cause', async () => {
  const headers = { ...fixture('dead-letter-v2'), 'dlq.destination': 'later' }
  const cause = Object.assign(new Error(), { code: 'ECONNREFUSED' })
  const { traceparent: _, ...written } = await letterFrom({ ...record(headers), topic: 'later' }, { cause })
  assert.deepEqual(written, fixture('dead-letter-v3'))
})

for (const version of [1, 2]) {
  test(`a dead letter of version ${version} keeps its first place and counts on`, async () => {
    const headers = await letterFrom(
      testRecord({ topic: 'orders.parked', headers: fixture(`dead-letter-v${version}`) }),
    )
    assert.deepEqual(
      ['topic', 'partition', 'offset', 'timestamp', 'attempts'].map((name) => headers[`dlq.${name}`]),
      ['orders', '2', '7', '1700000000000', '2'],
    )
    const { attributes } = only('process orders.parked')
    assert.deepEqual(
      [attributes['kafka_otel.record.first_topic'], attributes['kafka_otel.record.attempt']],
      ['orders', 2],
    )
  })
}

const restored = (headers) =>
  restoredHeaders(
    Object.entries(headers).flatMap(([name, values]) =>
      [values].flat().map((value) => [Buffer.from(name), Buffer.from(value)]),
    ),
  ).flatMap(([name, value]) =>
    /^(traceparent|dlq\.(?!headers))/.test(name) ? [] : `${name}=${value?.toString('hex') ?? null}`,
  )

test('kept headers of version 1 are restored, also after a further failure, unless a service has set them since', async () => {
  const stored = fixture('kept-headers-v1')
  const original = ['empty=null', 'schema=0000000007', 'tag=61', 'tag=null', 'tag=62']
  assert.deepEqual(restored(stored), original)
  assert.deepEqual(restored(await letterFrom(record(stored))), original)
  assert.deepEqual(restored(await letterFrom(record({ ...stored, more: null }))), ['more=null', ...original])
  assert.deepEqual(restored({ ...stored, schema: '8' }), [...original.toSpliced(1, 1), 'schema=38'])
  for (const unknown of ['2:[]', '1:[', '1:[["a",[5]]]']) assert.equal(restored({ 'dlq.headers': unknown }).length, 1)
})

test('a replayed record that fails again counts on where it was replayed to, and only there', async () => {
  const headers = { ...fixture('dead-letter-v2'), ...fixture('replayed-v1') }
  const letters = []
  for (const topic of ['orders.second-try', 'invoices']) letters.push(await letterFrom(testRecord({ topic, headers })))
  assert.deepEqual(
    letters.map((letter) => [letter['dlq.topic'], letter['dlq.attempts'], letter['dlq.replayed']]),
    [
      ['orders', '2', undefined],
      ['invoices', '1', undefined],
    ],
  )
})

test("a pipeline's origin is written, and read, in its stored form", async (t) => {
  t.mock.timers.enable({ apis: ['Date'], now: 1_700_000_000_000 })
  const stored = fixture('pipeline-origin-v1')
  const client = fakeProducer()
  const messages = [{ value: 'v', headers: { baggage: 'tenant=a' } }]
  await traceProducer(client, { pipeline: true }).send({ topic: 'orders.eu-1', messages })
  assert.equal(client.sent[0].headers.baggage, stored['as a send writes it'])
  t.mock.timers.tick(3000)
  const { meterProvider, collect } = recordMetrics()
  for (const baggage of Object.values(stored)) deliver(record({ baggage }), () => {}, { pipeline: true, meterProvider })
  const ages = await valuesBy(collect, 'kafka_otel.pipeline.age', 'kafka_otel.pipeline.origin')
  assert.deepEqual([ages['orders.eu-1'].count, ages['orders.eu-1'].sum], [2, 6])
})
