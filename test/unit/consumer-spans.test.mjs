import assert from 'node:assert/strict'
import { test } from 'node:test'
import { context, createContextKey, propagation, SpanKind, SpanStatusCode, trace } from '@opentelemetry/api'
import { activeRecord, enrich, withRecordSpan } from 'kafka-otel'
import {
  batchOf,
  deliver,
  deliverBatch,
  PARENT_ID,
  record,
  TRACE_ID,
  TRACEPARENT,
  traceparent,
  tracedHandlers,
} from '../support/fakes.mjs'
import {
  idOf,
  inSpan,
  linksOf,
  named,
  only,
  parentOf,
  recordingProvider,
  spans,
  takeReports,
  traceOf,
} from '../support/recorder.mjs'

const nothing = () => {}
const BATCH_ALONE = { recordSpans: false }
const traced = (more) => record({ traceparent: TRACEPARENT, baggage: 'user=1' }, more)

function attributesOf(payload, options) {
  deliver(payload, nothing, options)
  return spans.at(-1).attributes
}

test("a record's span is active in the handler, a child of the producer and linked to it", async () => {
  const active = await inSpan('run', () => deliver(traced(), async () => trace.getActiveSpan()))
  const span = only('process orders')
  assert.equal(active, span)
  assert.deepEqual(
    [span.kind, traceOf(span), parentOf(span), linksOf(span)],
    [SpanKind.CONSUMER, TRACE_ID, PARENT_ID, [PARENT_ID]],
  )
  assert.deepEqual(span.links[0].attributes, { 'opentracing.ref_type': 'child_of' })
  assert.equal(span.status.code, SpanStatusCode.UNSET)
})

test("relation 'link' starts a new trace, linked, and keeps the baggage", () => {
  const relation = (topic) => (topic === 'orders' ? 'link' : 'child')
  assert.equal(
    deliver(traced(), () => propagation.getActiveBaggage().getEntry('user').value, { relation }),
    '1',
  )
  const span = only('process orders')
  assert.notEqual(traceOf(span), TRACE_ID)
  assert.deepEqual([parentOf(span), linksOf(span), span.links[0].attributes ?? {}], [undefined, [PARENT_ID], {}])
})

test("a handler's context sets and deletes values like any other", () => {
  const key = createContextKey('tenant')
  deliver(traced(), () => {
    const active = context.active()
    const changed = trace.deleteSpan(active.setValue(key, 'a'))
    assert.deepEqual([changed.getValue(key), trace.getSpan(changed)], ['a', undefined])
    assert.deepEqual([active.getValue(key), changed.deleteValue(key).getValue(key)], [undefined, undefined])
    assert.ok(trace.getSpan(active).isRecording())
    assert.equal(context.with(changed, activeRecord).topic, 'orders')
  })
})

test('attributes follow the conventions', () => {
  const batchContext = { timestampType: 1, partitionLeaderEpoch: 4 }
  const options = { groupId: 'g', clientId: 'c', clusterId: 'x' }
  const { 'kafka_otel.record.queue_time_ms': waited, ...attributes } = attributesOf(
    traced({ value: null, batchContext }),
    options,
  )
  assert.ok(waited > 0)
  assert.deepEqual(attributes, {
    'messaging.system': 'kafka',
    'messaging.operation.name': 'process',
    'messaging.operation.type': 'process',
    'messaging.destination.name': 'orders',
    'messaging.destination.partition.id': '2',
    'messaging.consumer.group.name': 'g',
    'messaging.client.id': 'c',
    'messaging.kafka.cluster.id': 'x',
    'messaging.kafka.offset': 7,
    'messaging.kafka.message.tombstone': true,
    'kafka_otel.record.timestamp': 1700000000000,
    'kafka_otel.record.timestamp_type': 'LogAppendTime',
    'kafka_otel.record.leader_epoch': 4,
  })
  assert.equal(attributesOf(traced({ offset: '9007199254740993' }))['messaging.kafka.offset'], '9007199254740993')
  assert.equal(attributesOf(traced({ timestamp: String(Date.now() + 60_000) }))['kafka_otel.record.queue_time_ms'], 0)
})

test('semconv picks the names', () => {
  const renamed = (semconv) =>
    Object.keys(attributesOf(traced({ value: null }), { semconv, clusterId: 'x', captureKey: true }))
      .filter((name) => /system|kafka\./.test(name))
      .sort()
  const newer = [
    'kafka.cluster.id',
    'kafka.message.key',
    'kafka.message.tombstone',
    'kafka.offset',
    'messaging.system.name',
  ]
  assert.deepEqual(renamed('1.45'), newer)
  assert.deepEqual(renamed('both'), [...newer, ...renamed('1.44')].sort())
})

test('a key is recorded only when asked for and printable UTF-8, cut at 256 characters', () => {
  const keyOf = (key, options = { captureKey: true }) =>
    attributesOf(traced({ key }), options)['messaging.kafka.message.key']
  assert.equal(keyOf(Buffer.from('Éomer')), 'Éomer')
  const ascii = ' ~customer-0123456789-abcdefghijklmnopqrstuvwxyz'
  for (let at = 0; at < ascii.length; at++) {
    for (const key of [ascii.slice(0, at), ascii.slice(at)]) assert.equal(keyOf(Buffer.from(key)), key)
  }
  assert.equal(keyOf(Buffer.from(`a${'🐎'.repeat(400)}`)), `a${'🐎'.repeat(255)}`)
  for (const key of [
    null,
    Buffer.from([0, 0, 1, 144]),
    Buffer.from([0xff]),
    Buffer.from('a\x1b[2J'),
    Buffer.from('a\x7f'),
  ]) {
    assert.equal(keyOf(key), undefined)
  }
  assert.equal(keyOf(Buffer.from('a'), {}), undefined)
})

test("the sampler sees the conventions' attributes and the user's own; chosen headers are recorded", () => {
  let atStart
  const sampler = { shouldSample: (...args) => ((atStart = { ...args[4] }), { decision: 2 }) }
  const attributes = ({ operation, topic, partition, message }) => ({
    own: `${operation} ${topic} ${partition} ${message.offset}`,
  })
  const options = {
    tracerProvider: recordingProvider({ sampler }),
    attributes,
    groupId: 'g',
    captureHeaders: ['Tenant', 'missing'],
  }
  const recorded = attributesOf(record({ tenant: ['a', 'b'], secret: 'x' }), options)
  assert.deepEqual(Object.values(atStart), ['kafka', 'process', 'process', 'orders', '2', 'g', 'process orders 2 7'])
  assert.deepEqual(
    Object.entries(recorded).filter(([name]) => name.includes('header')),
    [['kafka_otel.header.tenant', 'b']],
  )
})

test('a bad header starts a new trace, and the span and the hook say why', () => {
  const problems = []
  const onContextProblem = (problem) => problems.push(problem)
  const bad = record({ traceparent: TRACEPARENT.toUpperCase() })
  const attributes = attributesOf(bad, { onContextProblem })
  assert.deepEqual(
    [attributes['kafka_otel.context.status'], attributes['kafka_otel.context.reasons']],
    ['invalid', ['uppercase-hex']],
  )
  assert.deepEqual([parentOf(spans[0]), spans[0].links], [undefined, []])
  assert.equal(problems[0].record, bad)

  for (const headers of [{}, { traceparent: `"${TRACEPARENT}"` }, { traceparent: TRACEPARENT, tracestate: '=' }]) {
    deliver(record(headers), nothing, { onContextProblem })
  }
  assert.deepEqual(
    problems.map((problem) => problem.trace.reasons),
    [['uppercase-hex'], ['tracestate-dropped']],
  )
})

test('errors are recorded by type, with their message unless that is off; a rebalance is no error', async () => {
  const protocol = (type) => Object.assign(new Error('secret'), { name: 'KafkaJSProtocolError', type })
  for (const [error, type] of [
    [new RangeError('secret'), 'RangeError'],
    [protocol('MESSAGE_TOO_LARGE'), 'MESSAGE_TOO_LARGE'],
    ['secret', '_OTHER'],
    [{ message: 'secret' }, '_OTHER'],
    [protocol('REBALANCE_IN_PROGRESS'), undefined],
  ]) {
    for (const captureErrorMessage of [true, false]) {
      await assert.rejects(
        deliver(traced(), () => Promise.reject(error), { captureErrorMessage }),
        (thrown) => thrown === error,
      )
      const { attributes, status, events } = spans.at(-1)
      assert.deepEqual(
        [attributes['error.type'], status.code],
        [type, type ? SpanStatusCode.ERROR : SpanStatusCode.UNSET],
      )
      assert.equal(JSON.stringify([status, events]).includes('secret'), captureErrorMessage && type !== undefined)
    }
  }
})

test('a batch has one root span with a link per distinct context, sampled ones first', async () => {
  const parents = [traceparent(1, '00'), traceparent(2), traceparent(2), undefined, 'junk', traceparent(3)]
  await inSpan('run', () =>
    deliverBatch(batchOf(parents.map((value) => ({ traceparent: value }))), nothing, BATCH_ALONE),
  )
  const span = only('process orders')
  assert.equal(parentOf(span), undefined)
  assert.deepEqual(
    span.links.map((link) => [Number(link.context.spanId), link.attributes['messaging.kafka.offset']]),
    [
      [2, 1],
      [3, 5],
      [1, 0],
    ],
  )
  assert.equal(span.attributes['messaging.batch.message_count'], 6)
  assert.deepEqual(
    [span.attributes['kafka_otel.context.status'], span.attributes['kafka_otel.context.reasons']],
    ['invalid', ['bad-format']],
  )
})

test('contexts are distinct by trace id and by span id', () => {
  const parents = [TRACEPARENT, `00-${'1'.repeat(32)}-${PARENT_ID}-01`, `00-${TRACE_ID}-${'1'.repeat(16)}-01`]
  deliverBatch(batchOf([...parents, ...parents].map((value) => ({ traceparent: value }))), nothing, BATCH_ALONE)
  assert.equal(only('process orders').links.length, 3)
})

test('sampled links past the limit go on child spans, and unsampled ones are counted', () => {
  const parents = Array.from({ length: 310 }, (_, index) => traceparent(index + 1, index < 10 ? '00' : '01'))
  deliverBatch(batchOf(parents.map((value) => ({ traceparent: value }))), nothing, BATCH_ALONE)
  const span = only('process orders')
  const all = [span, ...named('links orders')]
  assert.deepEqual(
    all.map(({ links }) => links.length),
    [128, 128, 44],
  )
  assert.equal(new Set(all.flatMap(linksOf)).size, 300)
  assert.deepEqual(named('links orders').map(parentOf), [idOf(span), idOf(span)])
  assert.equal(span.attributes['kafka_otel.links.dropped'], 10)
})

test("withRecordSpan keeps a batch's record in its own trace, synchronously, with the consumer's options", () => {
  const batch = batchOf([{ traceparent: TRACEPARENT }])
  const single = { topic: 'orders', partition: 2, message: batch.messages[0] }
  const result = deliverBatch(
    batch,
    () => withRecordSpan(single, (span) => [span, activeRecord()], { clientId: 'inner' }),
    { groupId: 'g', clientId: 'outer', ...BATCH_ALONE },
  )
  const [span, batchSpan] = spans
  assert.deepEqual(result, [span, single])
  assert.deepEqual([parentOf(span), linksOf(span)], [PARENT_ID, [PARENT_ID, idOf(batchSpan)]])
  assert.deepEqual(
    [span.attributes['messaging.consumer.group.name'], span.attributes['messaging.client.id']],
    ['g', 'inner'],
  )
})

test('onContextProblem is called once per delivery, also with withRecordSpan inside a batch', () => {
  let calls = 0
  const batch = batchOf([{ traceparent: 'junk' }])
  const eachBatch = () => withRecordSpan({ topic: 'orders', partition: 2, message: batch.messages[0] }, nothing)
  for (let delivery = 0; delivery < 2; delivery++) deliverBatch(batch, eachBatch, { onContextProblem: () => calls++ })
  assert.equal(calls, 2)
})

test('activeRecord gives the record inside its handler only', async () => {
  const payload = record({ traceparent: `"${TRACEPARENT}"` })
  const event = await deliver(payload, async () => enrich(await Promise.resolve().then(activeRecord)), {
    repair: false,
  })
  assert.equal(event.record, payload)
  assert.equal(event.trace.status, 'invalid')
  assert.equal(activeRecord(), undefined)
})

test('time in the topic is in milliseconds on the span', (t) => {
  t.mock.method(Date, 'now', () => 1700000004321)
  assert.equal(attributesOf(traced())['kafka_otel.record.queue_time_ms'], 4321)
})

test('one consumer gives each record its own topic and partition, in any order', () => {
  const { eachMessage } = tracedHandlers({ eachMessage: nothing })
  const places = ['a 0', 'a 1', 'b 1', 'a 0', 'b 0', 'a 1', 'a 1']
  for (const [topic, , partition] of places) eachMessage({ ...traced(), topic, partition: Number(partition) })
  assert.deepEqual(
    spans.map(({ attributes: a }) => `${a['messaging.destination.name']} ${a['messaging.destination.partition.id']}`),
    places,
  )
})

test("error.type survives a bundler's renaming, and Confluent's codes lose their prefix", () => {
  const ofClass = (className, own) => Object.assign(new { [className]: class extends Error {} }[className](), own)
  for (const [error, type] of [
    [ofClass('e', { name: 'PaymentError' }), 'PaymentError'],
    [ofClass('_PaymentError', { name: 'PaymentError' }), 'PaymentError'],
    [ofClass('PaymentError2', { name: 'PaymentError' }), 'PaymentError'],
    [ofClass('CardError', { name: 'PaymentError' }), 'CardError'],
    [ofClass('Bad'), 'Bad'],
    [ofClass('KafkaJSError', { name: 'KafkaJSError', type: 'ERR__FENCED' }), '_FENCED'],
    [ofClass('KafkaJSError', { name: 'KafkaJSError', type: 'ERR_UNKNOWN' }), 'KafkaJSError'],
    [ofClass('x', { name: 'KafkaJSProtocolError', type: 'ERR_UNKNOWN_TOPIC_OR_PART' }), 'UNKNOWN_TOPIC_OR_PART'],
    [ofClass('x', { name: 'KafkaJSProtocolError', type: 'ERR_REBALANCE_IN_PROGRESS' }), undefined],
  ]) {
    assert.throws(() =>
      deliver(traced(), () => {
        throw error
      }),
    )
    assert.equal(spans.at(-1).attributes['error.type'], type)
  }
})

test("a lean span has the conventions' attributes and a bad verdict, and no link to its parent", () => {
  const given = traced({ headers: { traceparent: `"${TRACEPARENT}"` }, leaderEpoch: 1 })
  const own = Object.keys(attributesOf(given, { detail: 'lean' })).filter((name) => !name.startsWith('messaging.'))
  assert.deepEqual(own, ['kafka_otel.context.status', 'kafka_otel.context.reasons'])
  assert.deepEqual(
    [parentOf(spans[0]), spans[0].links, spans[0].attributes['messaging.kafka.offset']],
    [PARENT_ID, [], 7],
  )
  deliver(given, nothing, { detail: 'lean', relation: 'link' })
  assert.deepEqual(linksOf(spans[1]), [PARENT_ID])
})

test("a provider's lower link limit costs no sampled link, and is followed from the second batch on", () => {
  const tracerProvider = recordingProvider({ spanLimits: { linkCountLimit: 32 } })
  const batch = batchOf(
    Array.from({ length: 110 }, (_, n) => ({ traceparent: traceparent(n + 1, n < 10 ? '01' : '00') })),
  )
  const sampledLinks = ({ name, links }) => [name, links.filter(({ context }) => context.traceFlags === 1).length]
  for (const expected of [
    [
      ['links orders', 10],
      ['process orders', 0],
    ],
    [['process orders', 10]],
  ]) {
    deliverBatch(batch, nothing, { tracerProvider, ...BATCH_ALONE })
    assert.deepEqual(spans.splice(0).map(sampledLinks), expected)
  }
  assert.deepEqual(takeReports(), ['Dropped 78 links because linkCountLimit reached'])
})
