import assert from 'node:assert/strict'
import { test } from 'node:test'
import { SpanStatusCode } from '@opentelemetry/api'
import {
  deadLetter,
  eachEvent,
  injectContext,
  traceConsumer,
  traceKafka,
  traceProducer,
  withRecordSpan,
} from 'kafka-otel'
import { json, text } from 'kafka-otel/decoders'
import { committedOffset, consume, createTopic, produce, readRaw, using } from '../support/broker.mjs'
import { PARENT_ID, TRACE_ID, TRACEPARENT, traceparent } from '../support/fakes.mjs'
import { idOf, inSpan, linksOf, named, only, parentOf, spans, traceOf, traceparentOf } from '../support/recorder.mjs'

/** What the wrappers do on a real broker, with any client that has the KafkaJS API. */
export function wrapperSuite(client) {
  const traced = () => traceKafka(client.kafka())
  const withProducer = (task) => using(traced().producer(client.producerConfig({})), task)

  async function events(topic, count, options) {
    const seen = []
    const eachMessage = eachEvent((event) => seen.push(event), options)
    await consume(traced(), topic, { eachMessage }, () => seen.length >= count, { client })
    return seen
  }

  test('a trace crosses two hops', async () => {
    const [first, second] = await Promise.all([createTopic(), createTopic()])
    const groupId = `${first}-group`
    await withProducer(async (producer) => {
      await inSpan('request', () =>
        producer.send({ topic: first, messages: [{ key: 'k', value: '{"data":"Éomer"}' }] }),
      )
      const eachMessage = ({ message: { key, value, headers } }) =>
        producer.send({ topic: second, messages: [{ key, value, headers }] })
      await consume(traced(), first, { eachMessage }, () => named(`process ${first}`).length, { client, groupId })
    })
    const [event] = await events(second, 1, { decode: { key: text(), value: json() } })

    const chain = ['request', `send ${first}`, `process ${first}`, `send ${second}`, `process ${second}`].map(only)
    assert.deepEqual(chain.slice(1).map(parentOf), chain.slice(0, -1).map(idOf))
    assert.equal(new Set(chain.map(traceOf)).size, 1)
    assert.deepEqual(
      [event.key, event.value, event.headers.traceparent],
      ['k', { data: 'Éomer' }, traceparentOf(chain[3])],
    )
    assert.equal(chain[2].attributes['messaging.consumer.group.name'], groupId)
    for (const { attributes } of chain.slice(1)) {
      assert.deepEqual(
        [attributes['messaging.destination.partition.id'], attributes['messaging.kafka.offset']],
        ['0', 0],
      )
    }
  })

  test('traceProducer and traceConsumer wrap existing objects, and what is active at run() does not leak', async () => {
    const topic = await createTopic()
    await produce(topic, [{ value: 'no headers' }])
    const producer = traceProducer(client.kafka().producer(client.producerConfig({})))
    await using(producer, () => producer.send({ topic, messages: [{ value: 'traced' }] }))
    const kafka = { consumer: (config) => traceConsumer(client.kafka().consumer(config)) }
    const isDone = () => named(`process ${topic}`).length === 2
    await inSpan('start-up', () => consume(kafka, topic, { eachMessage: async () => {} }, isDone, { client }))
    assert.deepEqual(named(`process ${topic}`).map(parentOf), [undefined, idOf(only(`send ${topic}`))])
  })

  test('a repeated key gives the last value; a record with no headers and a tombstone are delivered', async () => {
    const topic = await createTopic()
    await produce(topic, [
      {
        value: '1',
        headers: { traceparent: [traceparent(1), TRACEPARENT], tracestate: ['a=1', 'b=2'], tag: ['x', 'y'] },
      },
      { value: '2' },
      { key: 'gone', value: null },
    ])
    const [repeated, bare, tombstone] = await events(topic, 3, { decode: { value: json() } })
    assert.deepEqual(
      [repeated.headers.traceparent, repeated.headers.tracestate, repeated.headers.text('tag')],
      [TRACEPARENT, 'b=2', 'y'],
    )
    assert.deepEqual([bare.value, bare.key, bare.trace.status, bare.headers.keys()], [2, null, 'absent', []])
    assert.equal(tombstone.value, null)
    assert.deepEqual(
      spans.map((span) => [parentOf(span), span.attributes['messaging.kafka.message.tombstone']]),
      [
        [PARENT_ID, undefined],
        [undefined, undefined],
        [undefined, true],
      ],
    )
  })

  test('a written timestamp and partition arrive, and a LogAppendTime topic gives its own time', async () => {
    const created = await createTopic({ partitions: 3 })
    const appended = await createTopic({ partitions: 3, config: { 'message.timestamp.type': 'LogAppendTime' } })
    const messages = [{ value: 'v', partition: 2, timestamp: '1658600952446' }]
    await withProducer((producer) =>
      producer.sendBatch({ topicMessages: [created, appended].map((topic) => ({ topic, messages })) }),
    )
    assert.deepEqual(spans.map(({ name }) => name).sort(), [`create ${created}`, `create ${appended}`, 'send'].sort())

    const typeOrNull = (type) => (client.name === 'kafkajs' ? type : null)
    const [[first], [second]] = await Promise.all([events(created, 1), events(appended, 1)])
    assert.deepEqual(first.metadata, {
      topic: created,
      partition: 2,
      offset: '0',
      timestamp: 1658600952446,
      timestampType: typeOrNull('CreateTime'),
      leaderEpoch: 0,
    })
    assert.equal(second.metadata.timestampType, typeOrNull('LogAppendTime'))
    assert.ok(second.metadata.timestamp > 1658600952446)
  })

  test('a handler that throws, at once or later, gets the record again, in a new span of the same trace', async () => {
    const topic = await createTopic()
    await produce(topic, [{ value: 'v', headers: { traceparent: TRACEPARENT } }])
    const attempts = [() => assert.fail('at once'), () => Promise.reject(new Error('later')), async () => {}]
    await consume(traced(), topic, { eachMessage: () => attempts.shift()() }, () => spans.length === 3, { client })
    assert.deepEqual(
      spans.map((span) => [traceOf(span), span.status.code, span.status.message]),
      [
        [TRACE_ID, SpanStatusCode.ERROR, 'at once'],
        [TRACE_ID, SpanStatusCode.ERROR, 'later'],
        [TRACE_ID, SpanStatusCode.UNSET, undefined],
      ],
    )
  })

  test('frozen records that share one headers object each get their own context', async () => {
    const topic = await createTopic()
    const headers = Object.freeze({ tag: 'shared' })
    const messages = Object.freeze(['a', 'b', 'c'].map((value) => Object.freeze({ value, headers })))
    await withProducer((producer) => producer.send(Object.freeze({ topic, messages })))
    const written = (await readRaw(topic, 3)).map((message) => `${message.headers.tag} ${message.headers.traceparent}`)
    assert.deepEqual(
      written,
      named(`create ${topic}`).map((span) => `shared ${traceparentOf(span)}`),
    )
  })

  test('forwarded headers lose a stale Traceparent and tracestate', async () => {
    const [first, second] = await Promise.all([createTopic(), createTopic()])
    await produce(first, [
      {
        value: 'v',
        headers: { Traceparent: traceparent(1), traceparent: TRACEPARENT, tracestate: 'Stale=1', tag: ['a', 'b'] },
      },
    ])
    await withProducer((producer) => {
      const eachMessage = ({ message }) =>
        producer.send({ topic: second, messages: [{ value: 'v', headers: message.headers }] })
      return consume(traced(), first, { eachMessage }, () => named(`process ${first}`).length, { client })
    })
    const [{ headers }] = await readRaw(second, 1)
    assert.deepEqual(headers, {
      tag: [Buffer.from('a'), Buffer.from('b')],
      traceparent: Buffer.from(traceparentOf(only(`send ${second}`))),
    })
  })

  test('a batch keeps its methods, and each record stays in its own trace through one send', async () => {
    const [first, second] = await Promise.all([createTopic(), createTopic()])
    await produce(
      first,
      [1, 2, 3].map((n) => ({ value: String(n), headers: { traceparent: traceparent(n) } })),
    )
    let lastOffset
    await withProducer((producer) => {
      async function eachBatch({ batch }) {
        const { topic, partition } = batch
        const messages = batch.messages.map((message) =>
          withRecordSpan({ topic, partition, message }, () => ({
            value: message.value,
            headers: injectContext(message.headers),
          })),
        )
        await producer.send({ topic: second, messages })
        lastOffset = batch.lastOffset()
      }
      return consume(traced(), first, { eachBatch }, () => lastOffset === '2', { client })
    })
    // A client may hand them out one by one, and a batch of one has only its record's span.
    assert.deepEqual(named(`process ${first}`).map(parentOf).filter(Boolean).map(Number), [1, 2, 3])
    assert.deepEqual(
      (await events(second, 3)).map(({ trace }) => Number(trace.traceId)),
      [1, 2, 3],
    )
  })

  test('exactly-once in a batch: each record stays in its trace, and an aborted try leaves nothing', async () => {
    const [first, second] = await Promise.all([createTopic(), createTopic()])
    await produce(
      first,
      [1, 2].map((n) => ({ value: String(n), headers: { traceparent: traceparent(n) } })),
    )
    const producer = traced().producer(
      client.producerConfig({ transactionalId: first, idempotent: true, maxInFlightRequests: 1 }),
    )
    let committed
    const handlers = (consumer) => ({
      ...client.manualCommit.run,
      async eachBatch({ batch: { topic, partition, messages } }) {
        for (const ending of ['abort', 'commit']) {
          const transaction = await producer.transaction()
          for (const message of messages) {
            const topicMessages = [{ topic: second, messages: [{ value: ending }] }]
            await withRecordSpan({ topic, partition, message }, () => transaction.sendBatch({ topicMessages }))
          }
          const partitions = [{ partition, offset: String(Number(messages.at(-1).offset) + 1) }]
          await transaction.sendOffsets({ ...client.offsetsOwner(first, consumer), topics: [{ topic, partitions }] })
          await transaction[ending]()
        }
        committed = messages.at(-1).offset
      },
    })
    const options = { client, groupId: first, config: client.manualCommit.consumer }
    await using(producer, () => consume(traced(), first, handlers, () => committed === '1', options))

    const transactions = named('transaction')
    const outcomes = new Set(transactions.map(({ attributes }) => attributes['kafka_otel.transaction.outcome']))
    assert.deepEqual([...outcomes], ['aborted', 'committed'])
    assert.deepEqual(
      named(`send ${second}`)
        .map((span) => Number(traceOf(span)))
        .sort(),
      [1, 1, 2, 2],
    )
    // In a batch of one, the transaction is in the record's own trace.
    const transactionOf = (send) => linksOf(send)[0] ?? parentOf(send)
    assert.deepEqual(new Set(named(`send ${second}`).map(transactionOf)), new Set(transactions.map(idOf)))
    assert.deepEqual(named(`commit ${first}`).map(parentOf), transactions.map(idOf))
    assert.equal(named(`commit ${first}`)[0].attributes['messaging.consumer.group.name'], first)
    assert.deepEqual(
      (await events(second, 2)).map(({ value, trace }) => `${value} ${Number(trace.traceId)}`),
      ['commit 1', 'commit 2'],
    )
    assert.equal(await committedOffset(first, first), '2')
  })

  test('disconnect abandons an open transaction', async () => {
    const topic = await createTopic()
    await using(traced().producer(client.producerConfig({ transactionalId: topic })), async (producer) => {
      const transaction = await producer.transaction()
      await transaction.send({ topic, messages: [{ value: 'v' }] })
      assert.equal(transaction.isActive(), true)
    })
    assert.equal(only('transaction').attributes['kafka_otel.transaction.outcome'], 'abandoned')
    assert.equal(parentOf(only(`send ${topic}`)), idOf(only('transaction')))
  })

  test('a dead letter arrives whole, and commitOffsets has a span in the same trace', async () => {
    const [topic, parked] = await Promise.all([createTopic(), createTopic()])
    const value = Buffer.from([0xff, 0])
    await produce(topic, [{ key: 'k', value, timestamp: '1658600952446', headers: { traceparent: TRACEPARENT } }])
    await withProducer((producer) => {
      const handle = eachEvent(() => {}, { decode: { value: json() }, onDecodeError: deadLetter(producer, parked) })
      const handlers = (consumer) => ({
        ...client.manualCommit.run,
        eachMessage: (record) =>
          handle(record).then(() => consumer.commitOffsets([{ topic, partition: 0, offset: '1' }])),
      })
      const options = { client, groupId: topic, config: client.manualCommit.consumer }
      return consume(traced(), topic, handlers, () => named(`process ${topic}`).length, options)
    })
    assert.equal(parentOf(only(`commit ${topic}`)), idOf(only(`process ${topic}`)))
    assert.equal(await committedOffset(topic, topic), '1')
    const [event] = await events(parked, 1)
    assert.deepEqual(
      [String(event.key), event.value, event.trace.traceId, event.headers.text('dlq.timestamp')],
      ['k', value, TRACE_ID, '1658600952446'],
    )
  })

  test('a record with a huge trace header, or ten thousand of them, is delivered', async () => {
    const topic = await createTopic({ config: { 'max.message.bytes': 4_000_000 } })
    await produce(topic, [{ value: 'v', headers: { traceparent: 'x'.repeat(2 ** 20) } }])
    await produce(topic, [{ value: 'v', headers: { traceparent: Array(10_000).fill(TRACEPARENT) } }])
    assert.deepEqual(
      (await events(topic, 2)).map(({ trace }) => `${trace.status} ${trace.reasons}`),
      ['invalid too-long', 'valid repeated'],
    )
  })
}
