import assert from 'node:assert/strict'
import { test } from 'node:test'
import { context, propagation, ROOT_CONTEXT, SpanKind, trace } from '@opentelemetry/api'
import {
  CompositePropagator,
  suppressTracing,
  W3CBaggagePropagator,
  W3CTraceContextPropagator,
} from '@opentelemetry/core'
import { B3Propagator } from '@opentelemetry/propagator-b3'
import { deadLetter, extractContext, injectContext, traceProducer } from 'kafka-otel'
import {
  batchOf,
  deliver,
  deliverBatch,
  fakeProducer,
  PARENT_ID,
  record,
  TRACE_ID,
  TRACEPARENT,
  traceparent,
} from '../support/fakes.mjs'
import {
  idOf,
  inSpan,
  linksOf,
  named,
  only,
  parentOf,
  spans,
  takeReports,
  traceOf,
  traceparentOf,
} from '../support/recorder.mjs'

/** Sends a record for each of the header objects, and gives the headers that went out. */
async function send(headersList, options) {
  const producer = fakeProducer()
  const messages = headersList.map((headers) => ({ value: 'v', headers }))
  await traceProducer(producer, options).send({ topic: 'out', messages })
  return producer.sent.map(({ headers }) => headers)
}

const carried = { traceparent: TRACEPARENT, tracestate: 'a=1', baggage: 'user=1' }

test('old trace headers go in every letter case; foreign ones stay', async () => {
  const foreign = { ce_traceparent: 'x', 'Diagnostic-Id': 'y', list: ['a', 'b'] }
  const [headers] = await send([
    { Traceparent: 'junk', TRACESTATE: 'old=1', tracestate: '', Baggage: 'a=1', ...foreign },
  ])
  assert.deepEqual(headers, { ...foreign, traceparent: traceparentOf(only('send out')) })
})

test('the random flag, tracestate and baggage cross a hop; version and unknown flags do not', async () => {
  const incoming = record({ ...carried, traceparent: `07-${TRACE_ID}-${PARENT_ID}-ff-future` })
  const [headers] = await deliver(incoming, () => inSpan('work', () => send([undefined])))
  assert.deepEqual(headers, { ...carried, traceparent: `00-${TRACE_ID}-${idOf(only('send out'))}-03` })
})

test("the random flag stays with its trace: a 'link' span starts without it", async () => {
  const [headers] = await deliver(record({ traceparent: traceparent(1, '03') }), () => send([{}]), { relation: 'link' })
  assert.equal(headers.traceparent, traceparentOf(only('send out')))
})

test('an unsampled span is injected with the flag clear', async () => {
  const [headers] = await deliver(record({ traceparent: `00-${TRACE_ID}-${PARENT_ID}-00` }), () => send([{}]))
  assert.match(headers.traceparent, new RegExp(`^00-${TRACE_ID}-(?!${PARENT_ID})[0-9a-f]{16}-00$`))
  assert.deepEqual(spans, [])
})

test("'replace' uses the active context", async () => {
  const [headers] = await inSpan('relay', () => send([carried], { existingContext: 'replace' }))
  assert.deepEqual(headers, { traceparent: traceparentOf(only('send out')) })
  assert.equal(parentOf(only('send out')), idOf(only('relay')))
})

for (const existingContext of ['continue', 'auto']) {
  for (const [count, name] of [
    [1, 'send out'],
    [2, 'create out'],
  ]) {
    test(`'${existingContext}' makes '${name}' a child of the carried context, linked to the active span`, async () => {
      const [headers] = await inSpan('relay', () => send([carried, {}].slice(0, count), { existingContext }))
      const [span] = named(name)
      assert.deepEqual([traceOf(span), parentOf(span), linksOf(span)], [TRACE_ID, PARENT_ID, [idOf(only('relay'))]])
      assert.deepEqual(headers, { ...carried, traceparent: traceparentOf(span) })
    })
  }
}

for (const count of [1, 2]) {
  test(`'keep' sends the same ids canonically, and a CLIENT span links to them (${count} in the send)`, async () => {
    const odd = {
      TraceParent: Buffer.from(` 01-${TRACE_ID}-${PARENT_ID}-f1 `),
      tracestate: ' a=1 ,',
      baggage: 'user=1',
    }
    const [headers] = await send([odd, odd].slice(0, count), { existingContext: 'keep' })
    assert.deepEqual(headers, carried)
    assert.deepEqual(
      [spans.length, only('send out').kind, linksOf(only('send out'))],
      [1, SpanKind.CLIENT, [PARENT_ID]],
    )
  })
}

test("'auto' replaces the context that the active record arrived with, and any in the active trace", async () => {
  await deliver(record(carried), () => send([carried]), { relation: 'link' })
  assert.equal(parentOf(only('send out')), idOf(only('process orders')))
  spans.length = 0
  await inSpan('request', (span) => send([{ traceparent: `00-${traceOf(span)}-${PARENT_ID}-01` }]))
  assert.equal(parentOf(only('send out')), idOf(only('request')))
})

test('with no span of its own, a record keeps its context, and the others share one', async () => {
  const sent = await send([carried, {}, {}], { createSpans: false })
  const shared = { traceparent: traceparentOf(only('send out')) }
  assert.deepEqual(sent, [carried, shared, shared])
  assert.deepEqual(
    [spans.length, only('send out').kind, linksOf(only('send out'))],
    [1, SpanKind.PRODUCER, [PARENT_ID]],
  )
})

test('shouldTrace off: no span, and the context still flows', async () => {
  const off = { shouldTrace: () => false }
  const sent = await deliver(record({ traceparent: traceparent(9, '03') }), () => send([{}, carried], off), off)
  assert.deepEqual(sent, [{ traceparent: traceparent(9, '03') }, carried])
  assert.deepEqual(spans, [])
})

test('shouldInject off: a span, and no trace header goes out', async () => {
  const shouldInject = (topic) => topic !== 'out'
  assert.deepEqual(await send([{ ...carried, TraceParent: 'x', other: '1' }], { shouldInject }), [{ other: '1' }])
  only('send out')
})

test('suppressed tracing leaves trace headers alone, and still leaves out what kafkajs cannot write', async () => {
  const headers = {
    Traceparent: 'as it came',
    empty: null,
    constructor: [Object, 'x'],
    some: [null, 'y'],
    none: [null],
  }
  const sent = await context.with(suppressTracing(ROOT_CONTEXT), () => send([headers]))
  assert.deepEqual(sent, [{ Traceparent: 'as it came', constructor: ['x'], some: ['y'] }])
  assert.deepEqual(spans, [])
})

test("the propagator's own headers are written, and its stale ones removed", async () => {
  const [headers] = await send([{ B3: 'stale' }], { propagator: new B3Propagator() })
  const span = only('send out')
  assert.deepEqual(headers, { traceparent: traceparentOf(span), b3: `${traceOf(span)}-${idOf(span)}-1` })
})

test('injectContext gives a new object with string headers, for the active context or a given one', async () => {
  const frozen = Object.freeze({ Traceparent: traceparent(1), tracestate: 'old=1', id: '1' })
  await inSpan('request', (span) => {
    assert.deepEqual(injectContext(frozen), { id: '1', traceparent: traceparentOf(span) })
    assert.deepEqual(injectContext(undefined, extractContext(carried).context), carried)
    assert.equal(injectContext(frozen, undefined, { existingContext: 'keep' }).traceparent, traceparent(1))
  })
  assert.deepEqual(injectContext(frozen), frozen)
})

test('injectContext writes baggage with no span, and upper-case ids in lower case', () => {
  const withBaggage = propagation.setBaggage(ROOT_CONTEXT, propagation.createBaggage({ user: { value: '1' } }))
  assert.deepEqual(injectContext({}, withBaggage), { baggage: 'user=1' })
  const upper = trace.setSpanContext(ROOT_CONTEXT, {
    traceId: TRACE_ID.toUpperCase(),
    spanId: PARENT_ID,
    traceFlags: 1,
  })
  assert.deepEqual(injectContext({}, upper), { traceparent: TRACEPARENT })
})

test('a shouldInject that throws lets nothing out', async () => {
  const shouldInject = () => assert.fail('no answer')
  assert.deepEqual(await send([{ ...carried, other: '1' }], { shouldInject }), [{ other: '1' }])
  assert.deepEqual(takeReports(), ['kafka-otel: the shouldInject hook failed'])
})

test('shouldInject off holds back every format of trace id and baggage, and nothing else', async () => {
  const names = `X-B3-TraceId x-b3-spanid b3 Diagnostic-Id Correlation-Context ce_traceparent ce_tracestate Baggage
    elasticapmtraceparent uber-trace-id uberctx-user ot-tracer-traceid ot-baggage-user X-Amzn-Trace-Id MT-Activity-Id`
  const others = { ce_id: '1', 'x-b3': '2', 'content-type': 'text/plain' }
  const headers = { ...Object.fromEntries(names.split(/\s+/).map((name) => [name, TRACEPARENT])), ...others }
  for (const propagator of [undefined, new B3Propagator()]) {
    for (const shouldTrace of [() => true, () => false]) {
      assert.deepEqual(await send([headers], { shouldInject: () => false, shouldTrace, propagator }), [others])
    }
  }
})

const withBaggage = (entries, task) => {
  const baggage = propagation.createBaggage(Object.fromEntries(entries.map(([key, value]) => [key, { value }])))
  return context.with(propagation.setBaggage(context.active(), baggage), task)
}

test("a caller's own baggage is kept, and wins over the active baggage that it is merged with", async () => {
  const baggageSent = async (...args) => (await send(...args)).map(({ baggage }) => baggage)
  assert.deepEqual(await baggageSent([{ baggage: 'tenant=a' }]), ['tenant=a'])
  await withBaggage(
    [
      ['tenant', 'b'],
      ['user', '1'],
    ],
    async () => {
      for (const options of [
        {},
        { createSpans: false },
        { shouldTrace: () => false },
        { existingContext: 'replace' },
      ]) {
        assert.deepEqual(await baggageSent([{ Baggage: Buffer.from('tenant=a;p') }, {}], options), [
          'tenant=a;p,user=1',
          'tenant=b,user=1',
        ])
      }
      assert.deepEqual(injectContext({ baggage: 'x=1' }), { baggage: 'x=1,tenant=b,user=1' })
    },
  )
})

test("forwarded baggage follows the handler's changes, unless the handler wrote the header itself", async () => {
  for (const arrived of [carried, { baggage: 'user=1' }]) {
    const sent = await deliver(record(arrived), () =>
      withBaggage([['user', '2']], () => send([arrived, { ...arrived, baggage: 'tenant=a' }])),
    )
    assert.deepEqual(
      sent.map(({ baggage }) => baggage),
      ['user=2', 'tenant=a,user=2'],
    )
  }
})

test("two baggage headers are both read under 'w3c', and the last one otherwise", () => {
  const keys = (options) =>
    propagation
      .getBaggage(extractContext({ baggage: [Buffer.from('a=1'), null, 'b=2'] }, options).context)
      .getAllEntries()
      .map(([key]) => key)
  assert.deepEqual([keys({ repeatedHeaders: 'w3c' }), keys()], [['a', 'b'], ['b']])
})

test('a propagator with the stock fields is asked to inject, also when there is no baggage', async () => {
  class Regional extends W3CBaggagePropagator {
    inject(_, carrier, setter) {
      setter.set(carrier, 'baggage', 'region=eu')
    }
  }
  const propagator = new CompositePropagator({ propagators: [new W3CTraceContextPropagator(), new Regional()] })
  assert.deepEqual(await send([{}], { propagator }), [
    { traceparent: traceparentOf(only('send out')), baggage: 'region=eu' },
  ])
})

test("under relation 'link', forwarded headers never continue the outsider's trace", async () => {
  const batch = batchOf([carried, { traceparent: traceparent(2) }])
  const forward = () => send(batch.messages.map(({ headers }) => headers))
  for (const recordSpans of [true, false]) {
    spans.length = 0
    const sent = await deliverBatch(batch, forward, { relation: 'link', recordSpans })
    const [first, second = first] = named('process orders')
    assert.deepEqual([named('create out').map(parentOf), parentOf(first)], [[first, second].map(idOf), undefined])
    assert.deepEqual(sent[0], { traceparent: traceparentOf(named('create out')[0]), baggage: 'user=1' })

    const sender = fakeProducer()
    const park = () => deadLetter(sender, 'parked')(new Error(), record(carried, { offset: '0' }))
    spans.length = 0
    await deliverBatch(batch, park, { relation: 'link', recordSpans })
    assert.deepEqual([sender.sent[0].headers.traceparent, parentOf(spans[0])], [traceparentOf(spans[0]), undefined])
  }

  await deliver(record(carried), () => send([carried]), { relation: 'link', shouldTrace: () => false })
  assert.equal(parentOf(spans.at(-1)), undefined)
})
