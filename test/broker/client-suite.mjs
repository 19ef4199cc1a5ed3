// The four promises on a real broker, for any of the four client APIs.
import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { test } from 'node:test'
import { SpanStatusCode } from '@opentelemetry/api'
import { deadLetter, eachEvent } from 'kafka-otel'
import { json } from 'kafka-otel/decoders'
import { testRecord } from 'kafka-otel/testing'
import { restoredHeaders } from '../../dist/tracing/letters/kept-headers.js'
import { committedOffset, createTopic, plainKafka, produce, readRaw, until, using } from '../support/broker.mjs'
import { reports } from '../support/command.mjs'
import { PARENT_ID, TRACE_ID, TRACEPARENT, traceparent } from '../support/fakes.mjs'
import { recordMetrics, valuesBy } from '../support/metrics.mjs'
import {
  assertAllEnded,
  idOf,
  inSpan,
  named,
  only,
  parentOf,
  takeReports,
  traceparentOf,
} from '../support/recorder.mjs'
import { healthSuite } from './health-suite.mjs'

/**
 * `driver.producer(options, transactionalId)` gives `{ client, send, transaction, close }`.
 * `driver.letterProducer(takesLarge, config)` is for a client whose dead letters need another kind of producer, or settings.
 * `driver.consumer(topic, handler, options, { protocol, commits })` handles one record at a time inside its span, in the
 * group that has the topic's name, and gives `{ client, close }`. `driver.protocols` are the group protocols that it has.
 */
export function clientSuite(driver) {
  const it = (name, body) => test(`${driver.name}: ${name}`, body)
  async function opened(t, opening) {
    const made = await opening
    t.after(() => made.close())
    return made
  }

  it("a send has its span, its metrics and a traceparent behind the caller's headers, which stay untouched", async (t) => {
    const topic = await createTopic()
    const { meterProvider, collect } = recordMetrics()
    const producer = await opened(t, driver.producer({ meterProvider, captureKey: true }))
    await inSpan('request', () =>
      producer.send(topic, 'k', 'v', Object.freeze({ tenant: 'Éomer', traceparent: 'junk' })),
    )
    const span = only(`send ${topic}`)
    assert.equal(parentOf(span), idOf(only('request')))
    const { attributes } = span
    assert.deepEqual(
      ['kafka.offset', 'destination.partition.id', 'kafka.message.key'].map((name) => attributes[`messaging.${name}`]),
      [0, '0', 'k'],
    )
    const [{ headers, value }] = await readRaw(topic, 1)
    assert.deepEqual(
      [String(value), headers],
      ['v', { tenant: Buffer.from('Éomer'), traceparent: Buffer.from(traceparentOf(span)) }],
    )
    assert.deepEqual(await valuesBy(collect, 'messaging.client.sent.messages', 'messaging.destination.name'), {
      [topic]: 1,
    })
  })

  it("the cluster's id is on the very first spans, where the client knows it", async (t) => {
    const topic = await createTopic()
    const { clusterId } = await using(plainKafka().admin(), (admin) => admin.describeCluster())
    await (await opened(t, driver.producer())).send(topic, 'k', 'v')
    await opened(
      t,
      driver.consumer(topic, () => {}),
    )
    await until(() => named(`process ${topic}`).length, 'the span')
    assert.deepEqual(
      ['send', 'process'].map((name) => only(`${name} ${topic}`).attributes['messaging.kafka.cluster.id']),
      Array(2).fill(driver.name === 'node-rdkafka' ? undefined : clusterId),
    )
  })

  it('a refused send fails with its code on the span, and every span ends', async (t) => {
    const topic = await createTopic({ config: { 'max.message.bytes': 1000 } })
    const producer = await opened(t, driver.producer())
    await assert.rejects(producer.send(topic, 'k', 'v'.repeat(2000)))
    const { status, attributes } = only(`send ${topic}`)
    assert.equal(status.code, SpanStatusCode.ERROR)
    assert.match(attributes['error.type'], /^(MESSAGE|MSG_SIZE)_TOO_LARGE$/)
    assertAllEnded()
  })

  it('a tracer that throws is reported, and the record flows', async (t) => {
    const topic = await createTopic()
    const tracerProvider = { getTracer: () => ({ startSpan: () => assert.fail('broken') }) }
    await (await opened(t, driver.producer({ tracerProvider }))).send(topic, 'k', 'v')
    let handled = 0
    await opened(
      t,
      driver.consumer(topic, () => void handled++, { tracerProvider }),
    )
    await until(() => handled === 1, 'the record')
    assert.ok(takeReports().length >= 2)
  })

  it("a transaction's sends are under its span, which has the outcome", async (t) => {
    const topic = await createTopic()
    const producer = await opened(t, driver.producer({}, topic))
    for (const outcome of ['abort', 'commit']) await producer.transaction(topic, outcome)
    const transactions = named('transaction')
    assert.deepEqual(
      transactions.map(({ attributes }) => attributes['kafka_otel.transaction.outcome']),
      ['aborted', 'committed'],
    )
    assert.deepEqual(named(`send ${topic}`).map(parentOf), transactions.map(idOf))
    assert.equal(String((await readRaw(topic, 1))[0].value), 'commit')
  })

  it('a record is traced and counted once, by its last traceparent, and becomes an event', async (t) => {
    const topic = await createTopic()
    await produce(topic, [
      {
        key: 'k',
        value: '{"id":9007199254740993}',
        timestamp: '5000',
        headers: { traceparent: [traceparent(9), TRACEPARENT] },
      },
    ])
    const { meterProvider, collect } = recordMetrics()
    const events = []
    await opened(
      t,
      driver.consumer(
        topic,
        eachEvent((event) => events.push(event), { decode: { value: json() } }),
        { meterProvider },
      ),
    )
    await until(() => named(`process ${topic}`).length, 'the span')
    const span = only(`process ${topic}`)
    assert.deepEqual([parentOf(span), span.attributes['messaging.consumer.group.name']], [PARENT_ID, topic])
    const [{ key, value, metadata, trace, headers }] = events
    assert.deepEqual(
      [String(key), value, metadata.offset, metadata.timestamp],
      ['k', { id: 9007199254740993n }, '0', 5000],
    )
    assert.deepEqual([trace.traceId, trace.reasons, headers.all('traceparent').length], [TRACE_ID, ['repeated'], 2])
    assert.deepEqual(await valuesBy(collect, 'messaging.client.consumed.messages', 'messaging.destination.name'), {
      [topic]: 1,
    })
  })

  it('a dead letter keeps its bytes and its trace', async (t) => {
    const [topic, letters] = await Promise.all([createTopic(), createTopic()])
    const value = Buffer.from([0xff, 0, 0xfe])
    await produce(topic, [{ key: 'k', value, headers: { traceparent: TRACEPARENT, tenant: 'a' } }])
    const producer = await opened(t, driver.letterProducer?.() ?? driver.producer())
    const handler = eachEvent(() => {}, {
      decode: { value: json() },
      onDecodeError: deadLetter(producer.client, letters),
    })
    await opened(t, driver.consumer(topic, handler))
    const [letter] = await readRaw(letters, 1)
    await until(() => named(`process ${topic}`).length, 'the span')
    assert.deepEqual([letter.value, String(letter.key)], [value, 'k'])
    assert.deepEqual(
      ['traceparent', 'tenant', 'dlq.topic', 'dlq.group', 'dlq.error.type'].map((name) => String(letter.headers[name])),
      [traceparentOf(only(`send ${letters}`)), 'a', topic, topic, 'DecodeError'],
    )
    assert.equal(only(`process ${topic}`).attributes['kafka_otel.record.outcome'], 'dead-lettered')
  })

  it('a letter keeps null, binary and repeated headers', async (t) => {
    const topic = await createTopic()
    const producer = await opened(t, driver.letterProducer?.() ?? driver.producer())
    const headers = {
      none: [null],
      id: [Buffer.from([0, 0, 7])],
      odd: [Buffer.from([0xff])],
      tag: [Buffer.from('a'), null, Buffer.from('b')],
    }
    await deadLetter(producer.client, topic)(new Error(), testRecord({ headers }))
    const [letter] = await readRaw(topic, 1)
    const list = Object.entries(letter.headers).flatMap(([name, all]) =>
      [all].flat().map((value) => [Buffer.from(name), value]),
    )
    for (const [name, values] of Object.entries(headers))
      assert.deepEqual(
        restoredHeaders(list).flatMap(([own, value]) => (String(own) === name ? [value] : [])),
        values,
      )
  })

  it('a record whose letter cannot be sent is not committed, under the default autocommit', async (t) => {
    t.mock.method(console, 'warn', () => {})
    const topic = await createTopic()
    await produce(
      topic,
      Array.from({ length: 50 }, () => ({ value: 'v' })),
    )
    const onError = deadLetter({ send: () => Promise.reject(new TypeError('no space')) }, 'parked')
    const handle = eachEvent(({ metadata }) => assert.notEqual(metadata.offset, '10'), { onError })
    let hasFailed = false
    const consumer = await driver.consumer(topic, (record) =>
      handle(record).finally(() => (hasFailed ||= Number((record.message ?? record).offset) === 10)),
    )
    await until(() => hasFailed, 'the letter')
    await consumer.close().catch(() => {})
    assert.equal(await committedOffset(topic, topic), '10')
  })

  if (driver.letterProducer)
    it('a producer that does not wait for every replica is refused', async (t) => {
      const { client } = await opened(t, driver.letterProducer(false, { acks: 1 }))
      assert.throws(() => deadLetter(client, 'parked'), /acks=1 can lose a dead letter/)
    })

  it('letters that fit their topic only compressed arrive, and one that cannot is named with its topic', async (t) => {
    const topic = await createTopic()
    const park = deadLetter((await opened(t, driver.letterProducer?.(true) ?? driver.producer())).client, topic)
    const values = [2_000_000, 1_048_400].map((bytes) => Buffer.alloc(bytes, 'abc'))
    for (const value of values) await park(new Error('x'.repeat(999)), testRecord({ value }))
    assert.deepEqual(
      (await readRaw(topic, 2)).map(({ value }, index) => value.equals(values[index])),
      [true, true],
    )
    await assert.rejects(
      park(new Error('x'), testRecord({ topic: 'in', offset: '7', value: randomBytes(1_200_000) })),
      {
        message: new RegExp(`^Could not send in, partition 0, offset 7 to the dead-letter topic ${topic}: `),
      },
    )
    if (driver.letterProducer === undefined) return
    const plain = deadLetter((await opened(t, driver.letterProducer())).client, topic)
    await assert.rejects(
      plain(new Error('x'), testRecord({ value: values[0] })),
      /Give the producer 'compression.codec'/,
    )
  })

  it('a relay with lineage is a hop on the map', async (t) => {
    const [from, to] = await Promise.all([createTopic(), createTopic()])
    await produce(from, [{ value: 'v', headers: { traceparent: TRACEPARENT } }])
    const options = { lineage: { service: 'relay' } }
    const producer = await opened(t, driver.producer(options))
    await opened(
      t,
      driver.consumer(from, () => producer.send(to, 'k', 'v'), options),
    )
    await until(() => named(`process ${from}`).length, 'the relay')
    const [hop] = (await reports(['map', to])).report.hops
    assert.deepEqual(
      [hop.from, hop.service, hop.group, hop.continued, hop.exampleTraceId],
      [from, 'relay', from, 1, TRACE_ID],
    )
  })

  healthSuite(driver, it, opened)
}
