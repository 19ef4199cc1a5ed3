// Needs Node 22.22 or later, so platformatic.test.mjs runs it in a process of its own.
import assert from 'node:assert/strict'
import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import { once } from 'node:events'
import { test } from 'node:test'
import { promisify } from 'node:util'
import * as early from 'platformatic-kafka-1'
import {
  ConfluentSchemaRegistry,
  Consumer,
  jsonDeserializer,
  jsonSerializer,
  Producer,
  stringDeserializers,
  stringSerializers,
} from '@platformatic/kafka'
import { deadLetter, eachEvent, enrich, traceConsumer, traceProducer, withBatchSpan, withRecordSpan } from 'kafka-otel'
import { trace } from '@opentelemetry/api'
import { KafkaInstrumentation } from 'kafka-otel/instrumentation'
import { clientSuite } from '../broker/client-suite.mjs'
import {
  brokers,
  committedOffset,
  createTopic,
  plainKafka,
  produce,
  readRaw,
  uniqueName,
  until,
  using,
} from '../support/broker.mjs'
import { PARENT_ID, TRACEPARENT } from '../support/fakes.mjs'
import { recordLag } from '../support/metrics.mjs'
import { idOf, inSpan, linksOf, named, only, parentOf, traceparentOf } from '../support/recorder.mjs'

const base = (more) => ({ clientId: 'tests', bootstrapBrokers: brokers(), strict: true, ...more })
const request = (topic, more) => ({ topics: [topic], mode: 'earliest', maxWaitTime: 100, ...more })

function closing(t, client) {
  t.after(() => client.close(true))
  return client
}

clientSuite({
  name: '@platformatic/kafka',
  tellsEvents: true,
  protocols: ['classic', 'consumer'],
  async producer(options, transactionalId) {
    const client = traceProducer(new Producer(base(transactionalId && { transactionalId, idempotent: true })), options)
    const message = (topic, key, value, headers = {}) => ({
      topic,
      key: Buffer.from(key),
      value: Buffer.from(value),
      headers: new Map(Object.entries(headers).map((entry) => entry.map((text) => Buffer.from(text)))),
    })
    async function transaction(topic, outcome) {
      const begun = await client.beginTransaction()
      await begun.send({ messages: [message(topic, 'k', outcome)] })
      await begun[outcome]()
    }
    return {
      client,
      send: (...args) => client.send({ messages: [message(...args)] }),
      transaction,
      close: () => client.close(),
    }
  },
  async consumer(topic, handler, options, { protocol, commits = true, defaults, topics = [topic] } = {}) {
    const group = protocol === 'consumer' ? { groupProtocol: protocol } : { heartbeatInterval: 200 }
    const client = traceConsumer(new Consumer(base({ groupId: topic, ...(!defaults && group) })), options)
    const from = { topics, mode: 'committed', fallbackMode: 'earliest', autocommit: commits }
    const stream = await client.consume(defaults ? from : request(topic, from))
    const reading = (async () => {
      for await (const message of stream) await withRecordSpan(message, () => handler(message))
    })()
    reading.catch(() => {})
    return { client, close: () => Promise.all([client.close(true), reading]) }
  },
})

test('string serializers take headers in an object and in a Map, by callback too, and a send of several has a span each', async (t) => {
  const topic = await createTopic()
  const producer = closing(t, traceProducer(new Producer(base({ serializers: stringSerializers }))))
  const messages = [{ a: '1' }, new Map([['a', '2']]), undefined].map((headers) =>
    Object.freeze({ topic, value: 'v', headers }),
  )
  const { offsets } = await promisify(producer.send).call(producer, { messages })
  assert.deepEqual(offsets, [{ topic, partition: 0, offset: 0n }])
  const raw = await readRaw(topic, 3)
  assert.deepEqual(
    raw.map(({ headers }) => String(headers.traceparent)),
    named(`create ${topic}`).map(traceparentOf),
  )
  assert.deepEqual(
    [raw.map(({ headers }) => headers.a?.toString()), messages[1].headers.size],
    [['1', '2', undefined], 1],
  )
})

test('a streamed record gets the context of its write(), and its report has the very message', async (t) => {
  const topic = await createTopic()
  const producer = closing(t, traceProducer(new Producer(base({ serializers: stringSerializers }))))
  const stream = producer.asStream({ reportMode: 'message' })
  const reported = []
  stream.on('delivery-report', (report) => reported.push(report.message))
  const message = { topic, value: 'v' }
  for (const name of ['a', 'b']) inSpan(name, () => stream.write(message))
  await stream.close()
  assert.deepEqual(named(`send ${topic}`).map(parentOf), ['a', 'b'].map(only).map(idOf))
  assert.deepEqual(
    reported.map((given) => given === message),
    [true, true],
  )
})

test("a listener runs in the record's span, with a decoded value passed through, a dead letter and a commit", async (t) => {
  const [topic, letters] = await Promise.all([createTopic(), createTopic()])
  await produce(topic, [{ value: '{"id":1}', headers: { traceparent: TRACEPARENT } }])
  const producer = closing(
    t,
    traceProducer(new Producer(base({ serializers: { ...stringSerializers, value: jsonSerializer } }))),
  )
  const deserializers = { ...stringDeserializers, value: jsonDeserializer }
  const consumer = closing(t, traceConsumer(new Consumer(base({ groupId: topic, deserializers }))))
  const stream = await consumer.consume(request(topic, { autocommit: false }))
  const handle = eachEvent(({ value }) => assert.fail(`order ${value.id}`), { onError: deadLetter(producer, letters) })
  stream.on('data', (message) => handle(message).then(() => message.commit()))
  await until(() => named(`process ${topic}`).length, 'the span')
  const span = only(`process ${topic}`)
  assert.deepEqual([parentOf(span), parentOf(only(`commit ${topic}`))], [PARENT_ID, idOf(span)])
  const [{ value, headers }] = await readRaw(letters, 1)
  assert.deepEqual(
    [String(value), String(headers['dlq.error.message']), await committedOffset(topic, topic)],
    ['{"id":1}', 'order 1', '1'],
  )
})

for (const [version, { Consumer: Class }] of [
  ['2', { Consumer }],
  ['1', early],
]) {
  test(`version ${version}: a letter has the bytes that were fetched, and waits for every replica`, async (t) => {
    const [topic, letters] = await Promise.all([createTopic(), createTopic()])
    const [key, value] = [Buffer.from('00000000000000ff', 'hex'), Buffer.from('{ "id": 9007199254740993 }')]
    await produce(topic, [{ key, value, headers: { id: key, tag: ['a', 'b'], traceparent: TRACEPARENT } }])
    const acks = []
    const note = ({ options }) => acks.push(options.acks)
    subscribe('tracing:plt:kafka:producer:sends:start', note)
    t.after(() => unsubscribe('tracing:plt:kafka:producer:sends:start', note))
    const onError = deadLetter(closing(t, new Producer(base())), letters)
    const deserializers = { ...stringDeserializers, value: jsonDeserializer }
    const stream = await closing(t, new Class(base({ groupId: topic, deserializers }))).consume(request(topic))
    stream.on(
      'data',
      eachEvent(() => assert.fail(), { onError }),
    )
    const [letter] = await readRaw(letters, 1)
    assert.deepEqual(
      [letter.key, letter.value, letter.headers.id, String(letter.headers.tag), acks],
      [key, value, key, 'a,b', [-1]],
    )
    assert.equal(String(letter.headers.traceparent), traceparentOf(only(`process ${topic}`)))
  })

  test(`version ${version}: a failed letter that ends the loop leaves every partition's records uncommitted`, async (t) => {
    const topic = await createTopic({ partitions: 2 })
    await produce(
      topic,
      [0, 0, 1, 1].map((partition) => ({ partition, value: 'v' })),
    )
    const onError = deadLetter({ send: () => Promise.reject(new Error('no space')) }, 'parked')
    const consumer = closing(t, traceConsumer(new Class(base({ groupId: topic }))))
    const handle = eachEvent(() => assert.fail(), { onError })
    await assert.rejects(async () => {
      for await (const message of await consumer.consume(request(topic))) await handle(message)
    }, /no space/)
    await consumer.close(true)
    const [{ partitions }] = await using(plainKafka().admin(), (admin) =>
      admin.fetchOffsets({ groupId: topic, topics: [topic] }),
    )
    assert.deepEqual(
      partitions.map(({ offset }) => offset),
      ['0', '0'],
    )
  })
}

test('autocommit stays at a record whose letter failed while the loop goes on, until that record is parked', async (t) => {
  const topic = await createTopic()
  const stream = await closing(t, traceConsumer(new Consumer(base({ groupId: topic })))).consume(request(topic))
  const messages = []
  stream.on('data', (message) => messages.push(message))
  async function oneMore() {
    await Promise.all([once(stream, 'autocommit'), produce(topic, [{ value: 'v' }])])
    return committedOffset(topic, topic)
  }
  assert.equal(await oneMore(), '1')
  await assert.rejects(deadLetter({ send: assert.fail }, 'parked')(new Error(), messages[0]))
  assert.equal(await oneMore(), '0')
  await deadLetter({ send() {} }, 'parked')(new Error(), messages[0])
  assert.equal(await oneMore(), '3')
})

test("a registry's outage, which no policy gets, is not committed either", async (t) => {
  const topic = await createTopic()
  await produce(topic, [{ value: 'v' }])
  const stream = await closing(t, traceConsumer(new Consumer(base({ groupId: topic })))).consume(request(topic))
  const value = () => Promise.reject(Object.assign(new Error(), { code: 'ECONNREFUSED' }))
  const handle = eachEvent(() => {}, { decode: { value }, onDecodeError: deadLetter({ send() {} }, 'parked') })
  const [[message]] = await Promise.all([once(stream, 'data'), once(stream, 'autocommit')])
  await assert.rejects(handle(message), { name: 'DecodeError' })
  assert.equal(await committedOffset(topic, topic), '0')
})

test('string serializers keep what they cannot write in dlq.headers, and a decoded message of unknown bytes is refused', async (t) => {
  const topic = await createTopic()
  const park = deadLetter(closing(t, new Producer(base({ serializers: stringSerializers }))), topic)
  const message = { key: null, value: null, offset: '0', headers: { odd: Buffer.from([0xff]), tag: ['a', 'b'] } }
  await park(new Error(), { topic, partition: 0, message })
  const [{ headers }] = await readRaw(topic, 1)
  assert.deepEqual(
    [String(headers.tag), String(headers['dlq.headers'])],
    ['b', '1:[["odd",["/w=="]],["tag",["YQ==",true]]]'],
  )
  await assert.rejects(park(new Error(), { topic, partition: 0, offset: 0n, value: { id: 1 } }), /own bytes are gone/)
})

test('the message of a consumer that is not wrapped names its group', async (t) => {
  const topic = await createTopic()
  await produce(topic, [{ value: 'v', headers: { traceparent: TRACEPARENT, empty: '' } }])
  const stream = await closing(t, new Consumer(base({ groupId: topic }))).consume(request(topic, { autocommit: false }))
  const { value: message } = await stream[Symbol.asyncIterator]().next()
  withBatchSpan([message], () => {})
  const [own, batch] = named(`process ${topic}`)
  assert.deepEqual([parentOf(own), linksOf(batch)], [PARENT_ID, [PARENT_ID]])
  for (const { attributes } of [own, batch]) assert.equal(attributes['messaging.consumer.group.name'], topic)
  const { key, headers, record } = await enrich(message)
  assert.deepEqual([key, headers.traceparent, record.source], [null, TRACEPARENT, message])
  stream.destroy()
})

/** Sends messages of every shape through callbacks that log what they see. Gives the log and what arrived. */
async function sendThroughCallbacks(t, wrap) {
  const topic = await createTopic({ partitions: 2 })
  const messages = [
    { topic, value: 'secret', headers: { region: 'eu', redact: 'yes' } },
    { topic, value: 'map', headers: new Map([['region', 'eu']]) },
    { topic, value: 'bare' },
    Object.freeze({ topic, value: 'frozen', headers: Object.freeze({ region: 'eu' }) }),
  ]
  const log = []
  const see = (who, message, ...more) =>
    log.push(
      structuredClone([
        who,
        { ...message, topic: '' },
        message.value === 'frozen' || messages.includes(message),
        ...more,
      ]),
    )
  const config = {
    async beforeSerialization(data, type, message) {
      see('hook', message, type, data)
      if (type === 'value' && message.headers?.redact) message.headers.added = 'by the hook'
    },
    partitioner: (message) => (see('partitioner', message), 1),
    serializers: {
      ...stringSerializers,
      value: (value, headers, message) => (
        see('serializer', message, headers),
        Buffer.from(message.headers?.redact ? '***' : value)
      ),
    },
  }
  const { offsets } = await closing(t, wrap(new Producer(base(config)))).send({ messages })
  const arrived = (await readRaw(topic, 4)).map(({ value, headers: { traceparent, ...headers } }) => ({
    traceparent: traceparent?.toString(),
    rest: [String(value), headers],
  }))
  return { topic, seen: [log, offsets[0].partition, arrived.map(({ rest }) => rest)], arrived }
}

test('a hook, a partitioner and a serializer see what they see unwrapped, and what they write is sent', async (t) => {
  const [traced, plain] = [
    await sendThroughCallbacks(t, traceProducer),
    await sendThroughCallbacks(t, (client) => client),
  ]
  assert.deepEqual(traced.seen, plain.seen)
  assert.deepEqual([traced.arrived[0].rest[0], String(traced.arrived[0].rest[1].added)], ['***', 'by the hook'])
  assert.deepEqual(
    traced.arrived.map(({ traceparent }) => traceparent),
    named(`create ${traced.topic}`).map(traceparentOf),
  )
})

test('under the registry option a traced record is read, and a producer warns of its quotes', async (t) => {
  const warn = t.mock.method(console, 'warn', () => {})
  const topic = await createTopic()
  // No payload has a schema here, so the registry is never called.
  const registry = () => Object.assign(new ConfluentSchemaRegistry({ url: 'http://127.0.0.1:1' }), { getSchemaId() {} })
  await produce(topic, [{ value: '"first"', headers: { traceparent: TRACEPARENT, count: '5' } }])
  await closing(t, traceProducer(new Producer(base({ registry: registry() })))).send({
    messages: [{ topic, value: 'second' }],
  })
  assert.match(warn.mock.calls.map((call) => call.arguments[0]).join(), /writes traceparent as JSON/)
  for (const config of [
    { registry: registry() },
    { deserializers: { ...stringDeserializers, headerValue: jsonDeserializer } },
  ]) {
    const consumer = closing(t, traceConsumer(new Consumer(base({ groupId: uniqueName('group'), ...config }))))
    const seen = []
    const stream = await consumer.consume(request(topic, { autocommit: false }))
    stream.on('data', ({ headers }) => seen.push([headers.get('count'), parentOf(trace.getActiveSpan())]))
    await until(() => seen.length === 2, 'the records')
    assert.deepEqual(seen, [
      [5, PARENT_ID],
      [undefined, idOf(only(`send ${topic}`))],
    ])
  }
})

test('addOffset has the offset after its message on its span', async (t) => {
  const topic = await createTopic()
  await produce(topic, [{ value: 'v' }])
  const consumer = closing(t, new Consumer(base({ groupId: topic })))
  const stream = await consumer.consume(request(topic, { autocommit: false }))
  const { value: message } = await stream[Symbol.asyncIterator]().next()
  const producer = closing(t, traceProducer(new Producer(base({ transactionalId: topic, idempotent: true }))))
  const transaction = await producer.beginTransaction()
  await transaction.addConsumer(consumer)
  await transaction.addOffset(message)
  await transaction.commit()
  stream.destroy()
  assert.deepEqual(
    [only(`commit ${topic}`).attributes['messaging.kafka.offset'], await committedOffset(topic, topic)],
    [1, '1'],
  )
})

test('version 1.11 is traced, wrapped or patched', async (t) => {
  const topic = await createTopic()
  const producer = traceProducer(new early.Producer(base({ serializers: early.stringSerializers })))
  t.after(() => producer.close())
  await producer.send({ messages: [{ topic, value: 'v', headers: { a: '1' } }] })
  const instrumentation = new KafkaInstrumentation()
  t.after(() => instrumentation.disable())
  const consumer = closing(t, new early.Consumer(base({ groupId: topic })))
  ;(await consumer.consume(request(topic, { autocommit: false }))).on('data', () => {})
  await until(() => named(`process ${topic}`).length, 'the span')
  const span = only(`process ${topic}`)
  assert.deepEqual(
    [parentOf(span), span.attributes['messaging.consumer.group.name']],
    [idOf(only(`send ${topic}`)), topic],
  )
})

test('lag is known on version 1 under strict', async (t) => {
  const [topic, lag] = [await createTopic(), recordLag()]
  const consumer = closing(t, traceConsumer(new early.Consumer(base({ groupId: topic })), lag.options))
  ;(await consumer.consume(request(topic, { autocommit: false }))).on('data', () => {})
  await lag.becomes({ 0: 0 })
  await lag.becomes({ 0: 0 }, 'blocked')
})

test('lag stays after the loop has thrown, while the service is up', async (t) => {
  const topic = await createTopic()
  await produce(
    topic,
    Array.from({ length: 200 }, () => ({ value: 'v' })),
  )
  const lag = recordLag()
  const consumer = closing(t, traceConsumer(new Consumer(base({ groupId: topic })), lag.options))
  const stream = await consumer.consume(request(topic))
  await assert.rejects(async () => {
    for await (const message of stream) await withRecordSpan(message, () => assert.notEqual(message.offset, 10n))
  })
  await produce(topic, [{ value: 'v' }])
  await lag.becomes({ 0: 191 })
})
