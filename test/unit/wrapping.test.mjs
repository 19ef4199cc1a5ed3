import assert from 'node:assert/strict'
import { test } from 'node:test'
import {
  eachEvent,
  enrich,
  extractContext,
  injectContext,
  traceConsumer,
  traceKafka,
  traceProducer,
  withRecordSpan,
} from 'kafka-otel'
import { Kafka } from 'kafkajs'
import { deliver, fakeProducer, record } from '../support/fakes.mjs'
import { inline, start } from '../support/programs.mjs'
import { only, spans } from '../support/recorder.mjs'

const request = () => ({ topic: 'out', messages: [{ key: 'k', value: 'v' }] })

test('a wrapped Kafka is still a Kafka, and the original is untouched', () => {
  const kafka = new Kafka({ brokers: [] })
  const wrapped = traceKafka(kafka)
  assert.ok(wrapped instanceof Kafka)
  assert.equal(wrapped.logger(), kafka.logger())
  assert.deepEqual(Object.keys(wrapped.consumer({ groupId: 'g' })), Object.keys(kafka.consumer({ groupId: 'g' })))
  assert.equal(kafka.consumer, Kafka.prototype.consumer)
})

test('members of a class with #private fields are forwarded, and its own calls are not traced twice', async () => {
  class Producer {
    #count = 0
    get count() {
      return this.#count
    }
    set count(value) {
      this.#count = value
    }
    chain() {
      return this.#count > 0 && this
    }
    async send() {
      return ++this.#count
    }
    sendBatch({ topicMessages }) {
      return this.send(topicMessages[0])
    }
  }
  const wrapped = traceProducer(new Producer())
  wrapped.count = 5
  assert.equal(await wrapped.sendBatch({ topicMessages: [request()] }), 6)
  assert.deepEqual(
    [wrapped.count, spans.length, 'send' in wrapped, 'on' in wrapped, wrapped.commit],
    [6, 1, true, false, undefined],
  )
  assert.equal(wrapped.chain(), wrapped)
  assert.equal(wrapped.send, wrapped.send)
})

test('a frozen client, a frozen wrapper, a spread wrapper and a detached method all trace', async () => {
  const wrapped = () => traceProducer(Object.freeze(fakeProducer()))
  const { send } = wrapped()
  for (const producer of [wrapped(), Object.freeze(wrapped()), { ...wrapped() }]) await producer.send(request())
  await send(request())
  assert.equal(spans.length, 4)
})

test('a spy on the wrapper sees the call once, traces once and can be restored', async (t) => {
  const client = fakeProducer()
  const { send } = client
  const wrapped = traceProducer(client)
  const spy = t.mock.method(wrapped, 'send')
  await wrapped.send(request())
  assert.equal(wrapped.send, spy)
  assert.equal(client.send, send)
  spy.mock.restore()
  await wrapped.send(request())
  assert.deepEqual([spy.mock.callCount(), spans.length, client.sent.length], [1, 2, 2])
})

test('configs get no new key and are not changed; handlers get the same payload and this', () => {
  const payload = record({})
  const runner = {}
  const config = Object.freeze({
    autoCommit: false,
    eachMessage(given) {
      return [this, given]
    },
  })
  const passed = traceConsumer({ run: (given) => given }).run(config)
  assert.deepEqual(Object.keys(passed), ['autoCommit', 'eachMessage'])
  const [self, given] = passed.eachMessage.call(runner, payload)
  assert.ok(self === runner && given === payload)
  assert.deepEqual(Object.keys(traceProducer({ send: (sent) => sent }).send(request())), ['topic', 'messages'])
})

test('handlers and messages that are class instances keep their methods and getters', async () => {
  class Handlers {
    eachMessage() {
      return 'handled'
    }
  }
  class Order {
    #id = 'o-1'
    get value() {
      return this.#id
    }
  }
  assert.equal(
    traceConsumer({ run: (given) => given })
      .run(new Handlers())
      .eachMessage(record({})),
    'handled',
  )
  const client = fakeProducer()
  await traceProducer(client).send({ topic: 'out', messages: [new Order()] })
  assert.deepEqual([client.sent[0].value, spans.length], ['o-1', 2])
})

test('a malformed request reaches the client as it is', () => {
  const producer = traceProducer({ send: (given) => given, sendBatch: (given) => given })
  for (const given of [undefined, {}, { topic: 't' }, { topic: 't', messages: [null] }, { topicMessages: [{}] }]) {
    assert.equal(producer.send(given), given)
    assert.equal(producer.sendBatch(given), given)
  }
})

test('wrapping again traces once, with the options merged and the outer ones winning', async () => {
  const inner = traceKafka({ producer: fakeProducer }, { clientId: 'inner', clusterId: 'x', captureKey: true })
  const producer = traceKafka(inner, { clientId: 'outer', clusterId: undefined }).producer()
  await traceProducer(producer, { captureKey: false }).send(request())
  const { attributes } = only('send out')
  const names = ['messaging.client.id', 'messaging.kafka.cluster.id', 'messaging.kafka.message.key']
  assert.deepEqual(
    names.map((name) => attributes[name]),
    ['outer', 'x', undefined],
  )
})

test('bad options fail at once, naming the option', async () => {
  const takers = [
    (options) => traceKafka({}, options),
    (options) => traceProducer({}, options),
    (options) => traceConsumer({}, options),
    (options) => eachEvent(() => {}, options),
    (options) => withRecordSpan(record({}), () => {}, options),
    (options) => extractContext({}, options),
    (options) => injectContext({}, undefined, options),
  ]
  const bad = {
    relation: 'parent',
    maxLinks: 0,
    repair: 'yes',
    semconv: 1.44,
    captureHeaders: 'a',
    propagator: {},
    groupId: '',
    shouldtrace: true,
  }
  for (const [name, value] of Object.entries(bad)) {
    const expected = { name: 'TypeError', message: new RegExp(`option ${name}\\b`) }
    for (const take of takers) assert.throws(() => take({ [name]: value }), expected)
    await assert.rejects(enrich(record({}), { [name]: value }), expected)
  }
  assert.throws(
    () => eachEvent(() => {}, { decode: { value: 'json' } }),
    /option decode\.value must be a function, got a string of length 4$/,
  )
  assert.throws(() => eachEvent(() => {}, { onDecodeError: 'ignore' }), /option onDecodeError/)
  assert.throws(() => traceKafka(undefined), /kafka must be an object/)
  assert.throws(() => withRecordSpan(record({}).message, () => {}), /record must be \{ topic, partition, message \}/)
})

test('a synchronous throw stays synchronous', () => {
  assert.throws(() => deliver(record({}), () => assert.fail('now')), /now/)
})

test('a failed send that nobody awaits is still an unhandled rejection', async () => {
  const { code, stderr } = await start(
    ...inline(`
    import { traceProducer } from 'kafka-otel'
    traceProducer({ send: () => Promise.reject(new Error('unnoticed')) }).send({ topic: 't', messages: [{ value: 'v' }] })`),
  ).done
  assert.equal(code, 1)
  assert.match(stderr, /unnoticed/)
})
