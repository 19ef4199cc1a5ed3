import assert from 'node:assert/strict'
import { once } from 'node:events'
import { test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { promisify } from 'node:util'
import { trace } from '@opentelemetry/api'
import { deadLetter, eachEvent, traceConsumer, traceProducer, withRecordSpan } from 'kafka-otel'
import { KafkaInstrumentation } from 'kafka-otel/instrumentation'
import { testRecord } from 'kafka-otel/testing'
import { clientSuite } from '../broker/client-suite.mjs'
import {
  brokers,
  committedOffset,
  createTopic,
  plainKafka,
  produce,
  readRaw,
  until,
  using,
} from '../support/broker.mjs'
import { traceparent } from '../support/fakes.mjs'
import { recordLag, recordMetrics, valuesBy } from '../support/metrics.mjs'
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
    protocols: ['classic', 'consumer'],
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
    async letterProducer(takesLarge, config) {
      const client = await connected(
        undefined,
        traceProducer(new HighLevelProducer(base({ ...(takesLarge && LARGE_LETTERS), ...config }))),
      )
      return { client, close: () => call(client, 'disconnect') }
    },
    async consumer(topic, handler, options, { protocol, commits = true, defaults, topics = [topic] } = {}) {
      const config = {
        'enable.auto.commit': commits,
        ...(protocol === 'consumer'
          ? { 'group.protocol': protocol }
          : { rebalance_cb: true, 'heartbeat.interval.ms': 200 }),
      }
      const stream = traceConsumer(
        defaults
          ? KafkaConsumer.createReadStream(base({ 'group.id': topic }), group(topic)[1], { topics })
          : KafkaConsumer.createReadStream(...group(topic, config), { topics, waitInterval: 10 }),
        options,
      )
      const reading = (async () => {
        for await (const message of stream) await withRecordSpan(message, () => handler(message))
      })()
      reading.catch(() => {})
      return { client: stream, close: () => new Promise((resolve) => stream.close(resolve)) }
    },
  })

  test('lag is known on a quiet topic, behind a long fetch wait', async (t) => {
    const [topic, lag] = [await createTopic(), recordLag()]
    const consumer = new KafkaConsumer(...group(topic, { 'fetch.wait.max.ms': 2500 }))
    await connected(t, traceConsumer(consumer, lag.options))
    consumer.subscribe([topic]).consume()
    await lag.becomes({ 0: 0 })
    await sleep(3000)
    assert.deepEqual(await lag.read('lag_unknown'), { 0: 0 })
  })

  test("a letter passes the producer's serializers by, and acks in the topic's config count too", async (t) => {
    assert.throws(() => deadLetter(new HighLevelProducer(base(), { 'request.required.acks': 0 }), 'dlq'), /acks=0/)
    const [topic, producer] = [await createTopic(), await connected(t, new HighLevelProducer(base({ acks: 'all' })))]
    producer.setValueSerializer((value) => Buffer.from(JSON.stringify(value)))
    await deadLetter(producer, topic)(new Error(), testRecord({ value: 'v' }))
    assert.equal(String((await readRaw(topic, 1))[0].value), 'v')
  })

  for (const protocol of ['classic', 'consumer'])
    test(`${protocol} protocol: a listener whose letter fails is paused at that record until it is parked`, async (t) => {
      t.mock.method(console, 'warn', () => {})
      const { topic, options } = await twoRecords()
      const consumer = await connected(
        t,
        traceConsumer(
          new KafkaConsumer(...group(topic, { 'auto.commit.interval.ms': 50, 'group.protocol': protocol })),
          options,
        ),
      )
      let isDown = true
      const send = async () => (await sleep(200), assert.ok(!isDown))
      const handle = eachEvent(({ metadata }) => assert.equal(metadata.offset, '0'), {
        onError: deadLetter({ send }, 'dlq'),
      })
      const failed = await new Promise((resolve) => {
        consumer.on('data', (message) => handle(message).catch(() => resolve(message)))
        consumer.subscribe([topic]).consume()
      })
      await produce(topic, [{ value: 'later' }])
      await sleep(1000)
      assert.equal(await committedOffset(topic, topic), '1')
      isDown = false
      const again = []
      consumer.on('data', ({ offset }) => again.push(offset))
      await handle(failed)
      await until(async () => (await committedOffset(topic, topic)) === '3', 'the commit', 15_000)
      assert.deepEqual(again, [1, 2])
      await until(() => named(`process ${topic}`).length >= 5, 'the spans', 5000)
    })

  /** A consumer with lag, of a topic of 100 records. */
  async function watched(t, config) {
    const [topic, lag] = [await createTopic(), recordLag()]
    await produce(
      topic,
      Array.from({ length: 100 }, () => ({ value: 'v' })),
    )
    const consumer = await connected(t, traceConsumer(new KafkaConsumer(...group(topic, config)), lag.options))
    async function take(count) {
      const taken = []
      await until(
        async () => taken.push(...(await call(consumer, 'consume', count - taken.length))) === count,
        'records',
      )
      for (const message of taken) withRecordSpan(message, () => {})
      return taken
    }
    return { topic, lag, consumer, take }
  }

  test('a member that has hung past max.poll.interval.ms keeps its lag until the commit moves', async (t) => {
    t.mock.method(console, 'warn', () => {})
    const { topic, lag, consumer, take } = await watched(t, {
      'max.poll.interval.ms': 6000,
      'session.timeout.ms': 6000,
    })
    consumer.subscribe([topic])
    await take(10)
    const [hung] = await call(consumer, 'consume', 1)
    let release
    const handled = withRecordSpan(hung, () => new Promise((resolve) => (release = resolve)))
    t.after(() => (release(), handled))
    const members = () =>
      using(plainKafka().admin(), async (it) => (await it.describeGroups([topic])).groups[0].members)
    await until(async () => (await members()).length === 0, 'the member to leave')
    await produce(topic, [{ value: 'v' }])
    await lag.becomes({ 0: 91 })
    await using(plainKafka().admin(), (it) =>
      it.setOffsets({ groupId: topic, topic, partitions: [{ partition: 0, offset: '50' }] }),
    )
    await lag.becomes({})
    release()
    await handled
    await new Promise(setImmediate)
  })

  test("a batch is lag until its callback has finished, also when each record's own span has", async (t) => {
    const { topic, lag, consumer, take } = await watched(t)
    consumer.subscribe([topic])
    await take(90)
    let release
    consumer.consume(10, async (_, messages) => {
      for (const message of messages) withRecordSpan(message, () => {})
      await new Promise((resolve) => (release = resolve))
    })
    await until(() => release, 'the batch')
    await new Promise((resolve) => setTimeout(resolve, 400))
    await lag.becomes({ 0: 10 })
    release()
    await lag.becomes({ 0: 0 })
  })

  test('lag follows a seek back while paused, and assign() at the end', async (t) => {
    const { topic, lag, consumer, take } = await watched(t)
    consumer.assign([{ topic, partition: 0 }])
    await take(80)
    consumer.pause([{ topic, partition: 0 }])
    await call(consumer, 'seek', { topic, partition: 0, offset: 10 }, 5000)
    await call(consumer, 'consume', 1)
    await lag.becomes({ 0: 90 })
    const atEnd = await watched(t)
    atEnd.consumer.assign([{ topic: atEnd.topic, partition: 0, offset: -1 }])
    await call(atEnd.consumer, 'consume', 1)
    await atEnd.lag.becomes({ 0: 0 })
  })

  test('the consumers of a process ask for offsets one at a time, so a silent broker holds one thread', async (t) => {
    const members = await Promise.all([1, 2, 3, 4].map(() => watched(t)))
    const held = []
    for (const { topic, consumer } of members) {
      t.mock.method(consumer, 'offsetsForTimes', (...args) => void held.push(args.at(-1)))
      consumer.assign([{ topic, partition: 0 }])
      await call(consumer, 'consume', 1)
    }
    await until(() => held.length > 0, 'a query')
    await new Promise((resolve) => setTimeout(resolve, 600))
    const atOnce = held.length
    t.mock.restoreAll()
    t.mock.method(console, 'warn', () => {})
    for (const answer of held) answer(new Error('silent'))
    assert.equal(atOnce, 1)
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
    await new Promise(setImmediate)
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
