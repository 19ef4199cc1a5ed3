import assert from 'node:assert/strict'
import { once } from 'node:events'
import { test } from 'node:test'
import { promisify } from 'node:util'
import { trace } from '@opentelemetry/api'
import { traceConsumer, traceProducer, withRecordSpan } from 'kafka-otel'
import { KafkaInstrumentation } from 'kafka-otel/instrumentation'
import { clientSuite } from '../broker/client-suite.mjs'
import { brokers, committedOffset, createTopic, produce, readRaw, until } from '../support/broker.mjs'
import { traceparent } from '../support/fakes.mjs'
import { recordMetrics, valuesBy } from '../support/metrics.mjs'
import { assertAllEnded, idOf, inSpan, linksOf, named, only, parentOf, traceparentOf } from '../support/recorder.mjs'
import { LARGE_LETTERS } from './support.mjs'

const call = (client, method, ...args) => promisify(client[method]).apply(client, args)
const base = (more) => ({ 'metadata.broker.list': brokers().join(), log_level: 0, ...more })
const group = (id, more) => [
  base({ 'group.id': id, 'fetch.wait.max.ms': 50, ...more }),
  { 'auto.offset.reset': 'earliest' },
]
const activeId = () => idOf(trace.getActiveSpan())

async function connected(t, client) {
  await call(client, 'connect', {})
  t?.after(() => client.isConnected() && call(client, 'disconnect'))
  return client
}

async function twoRecords() {
  const topic = await createTopic()
  await produce(
    topic,
    [1, 2].map((n) => ({ value: 'v', headers: { traceparent: traceparent(n) } })),
  )
  const { meterProvider, collect } = recordMetrics()
  const counted = async () =>
    (await valuesBy(collect, 'messaging.client.consumed.messages', 'messaging.destination.name'))[topic]
  return { topic, options: { meterProvider }, counted }
}

/** node-rdkafka's API, from either package that has it. */
export function rdkafkaSuite(name, { Producer, HighLevelProducer, KafkaConsumer }) {
  clientSuite({
    name,
    tellsEvents: true,
    async producer(options, id) {
      const client = await connected(
        undefined,
        traceProducer(new Producer(base({ dr_cb: true, ...(id && { 'transactional.id': id }) })), options),
      )
      client.setPollInterval(10)
      client.on('delivery-report', (error, { opaque }) => (error ? opaque.reject(error) : opaque.resolve()))
      if (id) await call(client, 'initTransactions', 30_000)
      const send = (topic, key, value, headers) =>
        new Promise((resolve, reject) => {
          const list = headers && Object.freeze(Object.entries(headers).map(([header, text]) => ({ [header]: text })))
          client.produce(topic, null, Buffer.from(value), key, undefined, { resolve, reject }, list)
        })
      async function transaction(topic, outcome) {
        await call(client, 'beginTransaction')
        await send(topic, null, outcome)
        await call(client, `${outcome}Transaction`, 30_000)
      }
      return { client, send, transaction, close: () => call(client, 'disconnect') }
    },
    async letterProducer(takesLarge) {
      const client = await connected(undefined, traceProducer(new HighLevelProducer(base(takesLarge && LARGE_LETTERS))))
      return { client, close: () => call(client, 'disconnect') }
    },
    async consumer(topic, handler, options) {
      const stream = traceConsumer(
        KafkaConsumer.createReadStream(...group(topic, { rebalance_cb: true, 'heartbeat.interval.ms': 200 }), {
          topics: [topic],
          waitInterval: 10,
        }),
        options,
      )
      const reading = (async () => {
        for await (const message of stream) await withRecordSpan(message, () => handler(message))
      })()
      reading.catch(() => {})
      return { close: () => new Promise((resolve) => stream.close(resolve)) }
    },
  })

  test('without delivery reports the span ends when the record is queued, and what the client refuses it still refuses', async (t) => {
    const topic = await createTopic()
    const producer = await connected(t, traceProducer(traceProducer(new Producer(base()))))
    assert.equal(producer.produce(topic, null, Buffer.from('v')), true)
    assert.equal(only(`send ${topic}`).attributes['messaging.kafka.offset'], undefined)
    assert.throws(() => producer.produce(topic, null, 'text'), /must be a buffer/)
    assertAllEnded()
  })

  test('a report has no opaque where the call had none, and a report that never comes ends at disconnect()', async (t) => {
    const topic = await createTopic()
    const producer = await connected(t, traceProducer(new Producer(base({ dr_cb: true }))))
    producer.produce(topic, null, Buffer.from('v'))
    const [[, report]] = await Promise.all([once(producer, 'delivery-report'), call(producer, 'flush', 10_000)])
    assert.equal('opaque' in report, false)
    producer.produce('no-such-topic!', 7, Buffer.from('v'))
    await call(producer, 'disconnect', 1).catch(() => {})
    await until(() => named('send no-such-topic!').length === 1, 'the span')
    assertAllEnded()
  })

  test('null stands for no headers', async (t) => {
    const topic = await createTopic()
    const producer = await connected(t, traceProducer(new Producer(base())))
    producer.produce(topic, null, Buffer.from('v'), null, undefined, undefined, null)
    assert.equal(String((await readRaw(topic, 1))[0].headers.traceparent), traceparentOf(only(`send ${topic}`)))
  })

  test('nothing of a send is kept when its report is never polled', async () => {
    const topic = await createTopic()
    const producer = await connected(undefined, traceProducer(new Producer(base({ dr_cb: true }))))
    const value = new WeakRef(Buffer.alloc(10))
    producer.produce(topic, null, value.deref())
    // Past the public method, which would poll first.
    await call(producer, '_disconnect')
    await until(() => (globalThis.gc(), value.deref() === undefined), 'the record to be collected', 5000)
  })

  test('HighLevelProducer is traced once, with six arguments and with seven', async (t) => {
    const topic = await createTopic()
    const producer = await connected(t, traceProducer(new HighLevelProducer(base())))
    const args = [topic, null, Buffer.from('v'), 'k', Date.now()]
    assert.deepEqual(
      [await call(producer, 'produce', ...args), await call(producer, 'produce', ...args, [{ a: '1' }])],
      [0, 1],
    )
    const spans = named(`send ${topic}`)
    assert.deepEqual(
      (await readRaw(topic, 2)).map(({ headers }) => String(headers.traceparent)),
      spans.map(traceparentOf),
    )
  })

  test('each record of a write stream gets the context of its write()', async () => {
    const topic = await createTopic()
    const stream = traceProducer(Producer.createWriteStream(base(), {}, { topic }))
    for (const request of ['a', 'b', 'c']) inSpan(request, () => stream.write(request))
    await readRaw(topic, 3)
    await new Promise((resolve) => stream.close(resolve))
    assert.deepEqual(named(`send ${topic}`).map(parentOf), ['a', 'b', 'c'].map(only).map(idOf))
  })

  test("a listener and a callback share the record's span, which waits for their promises and holds the commit", async (t) => {
    const { topic, options, counted } = await twoRecords()
    const consumer = await connected(
      t,
      traceConsumer(new KafkaConsumer(...group(topic, { 'enable.auto.commit': false })), options),
    )
    const [heard, called] = [[], []]
    consumer.on('data', async (message) => {
      heard.push(activeId())
      await new Promise((resolve) => setTimeout(resolve, 20))
      consumer.commitMessageSync(message)
      assert.equal(trace.getActiveSpan().isRecording(), true)
    })
    consumer.subscribe([topic]).consume((_, message) => message && called.push(activeId()))
    await until(() => named(`process ${topic}`).length === 2, 'the spans')
    const ids = named(`process ${topic}`).map(idOf)
    assert.deepEqual([heard, called, named(`commit ${topic}`).map(parentOf), await counted()], [ids, ids, ids, 2])
    assert.equal(await committedOffset(topic, topic), '2')
  })

  test('the callback of consume(n) runs in a batch span, and its records are counted once', async (t) => {
    const { topic, options, counted } = await twoRecords()
    const consumer = await connected(t, traceConsumer(new KafkaConsumer(...group(topic)), options))
    consumer.subscribe([topic])
    const consume = (resolve) =>
      consumer.consume(2, (_, messages) => resolve(messages.map((message) => withRecordSpan(message, () => 1)).length))
    await until(() => new Promise(consume), 'the records')
    const [first, second, batch] = named(`process ${topic}`)
    assert.deepEqual([linksOf(batch), await counted()], [[parentOf(first), parentOf(second)], 2])
  })

  test('the instrumentation traces both kinds of stream with no wrapper', async (t) => {
    const instrumentation = new KafkaInstrumentation()
    t.after(() => instrumentation.disable())
    const topic = await createTopic()
    const output = Producer.createWriteStream(base(), {}, { topic })
    inSpan('request', () => output.write('v'))
    const input = KafkaConsumer.createReadStream(...group(topic), { topics: [topic], waitInterval: 10 })
    const heard = await new Promise((resolve) => input.on('data', () => resolve(activeId())))
    await Promise.all([input, output].map((stream) => new Promise((resolve) => stream.close(resolve))))
    const chain = ['request', `send ${topic}`, `process ${topic}`].map(only)
    assert.deepEqual([...chain.slice(1).map(parentOf), heard], chain.map(idOf))
  })
}
