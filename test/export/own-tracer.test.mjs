// Under our own set-up, our spans come from a tracer of ours. What it exports is compared with the installed SDK's.
import assert from 'node:assert/strict'
import { createRequire } from 'node:module'
import { after, test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { suppressTracing } from '@opentelemetry/core'
import * as sdk from '@opentelemetry/sdk-trace'
import fc from 'fast-check'
import { linkAwareSampler, traceProducer, withBatchSpan, withRecordSpan } from 'kafka-otel'
import { otlpSpanProcessor, startTracing } from 'kafka-otel/node'
import { startReceiver } from '../../scripts/services/otlp-receiver.mjs'
import { parseTraceRequest } from '../../scripts/services/otlp-schema.mjs'
import { fakeProducer, record, SEED, traceparent } from '../support/fakes.mjs'

// API 1.10 has one copy for `import` and one for `require`, and `trace.disable()` resets only its own.
const { context, trace } = createRequire(import.meta.url)('@opentelemetry/api')

const [ours, stock] = await Promise.all([startReceiver(), startReceiver()])
after(() => Promise.all([ours.stop(), stock.stop()]))

const LIMITS = {
  attributeCountLimit: 'OTEL_SPAN_ATTRIBUTE_COUNT_LIMIT',
  attributeValueLengthLimit: 'OTEL_SPAN_ATTRIBUTE_VALUE_LENGTH_LIMIT',
  eventCountLimit: 'OTEL_SPAN_EVENT_COUNT_LIMIT',
  linkCountLimit: 'OTEL_SPAN_LINK_COUNT_LIMIT',
  attributePerLinkCountLimit: 'OTEL_LINK_ATTRIBUTE_COUNT_LIMIT',
}
const SAMPLERS = {
  always_on: () => new sdk.AlwaysOnSampler(),
  always_off: () => new sdk.AlwaysOffSampler(),
  parentbased_always_on: () => new sdk.ParentBasedSampler({ root: new sdk.AlwaysOnSampler() }),
  parentbased_always_off: () => new sdk.ParentBasedSampler({ root: new sdk.AlwaysOffSampler() }),
}

function start({ spanLimits = {}, sampler = 'parentbased_always_on', followsLinks = false, protocol, ratio = 1 }) {
  trace.disable()
  for (const [name, variable] of Object.entries(LIMITS)) process.env[variable] = spanLimits[name] ?? ''
  Object.assign(process.env, {
    OTEL_TRACES_SAMPLER: sampler,
    OTEL_TRACES_SAMPLER_ARG: ratio,
    KAFKA_OTEL_FOLLOW_LINKS: followsLinks,
    OTEL_NODE_RESOURCE_DETECTORS: 'env',
  })
  return startTracing({ endpoint: ours.endpoint, protocol })
}

const seldom = (arbitrary) => fc.oneof({ arbitrary: fc.constant(undefined), weight: 3 }, arbitrary)
const settings = fc.record({
  // Each is mostly unset, since a span that meets a limit becomes the SDK's own.
  spanLimits: fc.record({
    attributeCountLimit: seldom(fc.integer({ min: 0, max: 14 })),
    attributeValueLengthLimit: seldom(fc.constantFrom(0, 3, 7, 8, 30)),
    eventCountLimit: seldom(fc.nat(2)),
    linkCountLimit: seldom(fc.nat(3)),
    attributePerLinkCountLimit: seldom(fc.nat(1)),
  }),
  sampler: fc.constantFrom('parentbased_always_on', 'parentbased_always_on', ...Object.keys(SAMPLERS)),
  followsLinks: fc.boolean(),
  protocol: fc.constantFrom('http/protobuf', 'http/protobuf', 'http/json'),
})

const TIME = [2_000_000_000, 5]
const key = fc.constantFrom('a', 'b', 'c', 'é', '', 'constructor', 'messaging.system', 'messaging.kafka.offset')
const plain = fc.oneof(fc.string({ maxLength: 9 }), fc.constantFrom(0, -1, 1.5, 2 ** 53, true, 'x'.repeat(200)))
const value = fc.oneof({ arbitrary: plain, weight: 4 }, fc.constantFrom(undefined, null, ['abcdefghi'], [1, 'a'], {}))
const attributes = fc.dictionary(key, value, { maxKeys: 3, noNullPrototype: true })
const link = fc.record({
  context: fc.constant({ traceId: 'a'.repeat(32), spanId: 'b'.repeat(16), traceFlags: 1 }),
  attributes,
})
const call = (method, ...args) => fc.tuple(fc.constant(method), ...args)
const calls = fc.array(
  fc.oneof(
    { arbitrary: call('setAttribute', key, value), weight: 12 },
    { arbitrary: call('setAttribute', fc.constant('messaging.operation.name'), plain), weight: 2 },
    call('setAttributes', attributes),
    call('addEvent', fc.string(), fc.oneof(attributes, fc.constant(TIME))),
    call('addEvent', fc.string(), attributes, fc.constant(TIME)),
    call('addLink', link),
    call('addLinks', fc.array(link, { maxLength: 2 })),
    call('setStatus', fc.record({ code: fc.nat(2), message: fc.string() })),
    call('updateName', fc.string()),
    call('recordException', fc.constantFrom('text', new RangeError('out'))),
    call('end', fc.constantFrom(undefined, TIME)),
  ),
  { maxLength: 4 },
)
const headers = fc.oneof(
  fc.constant({}),
  fc.record(
    {
      traceparent: fc
        .tuple(fc.nat(3), fc.constantFrom('00', '01', '01', '03'))
        .map(([n, flags]) => traceparent(n + 1, flags)),
      tracestate: fc.constantFrom('a=1', 'not valid'),
    },
    { requiredKeys: ['traceparent'] },
  ),
)
const work = fc.record({
  received: fc.array(headers, { minLength: 1, maxLength: 4 }),
  isBatch: fc.boolean(),
  calls,
  sent: fc.array(headers, { maxLength: 3 }),
  fails: fc.constantFrom(false, false, false, true),
  relation: fc.constantFrom('child', 'link'),
  hooked: seldom(attributes),
})

const failure = new Error('refused')

/** Gives what the application sees: its span while it runs, and the headers that it has sent. */
async function perform({ received, isBatch, calls: made, sent, fails, relation, hooked }, tracerProvider) {
  const options = { tracerProvider, relation, clientId: 'client', attributes: hooked ? () => hooked : undefined }
  const producer = fakeProducer()
  const records = received.map((own) => record(own, { key: Buffer.from('order-17'), timestamp: '4000000000000' }))
  let seen
  async function handler(span) {
    await traceProducer(producer, options).send({
      topic: 'out',
      messages: sent.map((own) => ({ value: '', headers: own })),
    })
    for (const [method, ...args] of made) span[method](...args)
    seen = { isRecording: span.isRecording(), name: span.name, attributes: { ...span.attributes }, status: span.status }
    if (fails) throw failure
  }
  const running = isBatch ? withBatchSpan(records, handler, options) : withRecordSpan(records[0], handler, options)
  await running.catch((error) => assert.equal(error, failure))
  return { seen, headers: producer.sent.map((message) => message.headers) }
}

/** Random ids are numbered as they come, and times that no one has given are left out. */
function comparable(receiver, seenByApplication) {
  const spans = receiver.bodies
    .splice(0)
    .flatMap((body) => parseTraceRequest(body).resourceSpans.flatMap(({ scopeSpans }) => scopeSpans))
    .flatMap(({ scope, spans: own }) => own.map((span) => ({ scope, ...span })))
  const text = JSON.stringify(seenByApplication)
  const isGiven = (id) => /^(0{8}|a{32}|b{16})/.test(id)
  const ids = [...new Set(text.match(/\b[\da-f]{16,32}\b/g))]
  const numbered = (given) =>
    given.replaceAll(/\b([\da-f]{16}){1,2}\b/g, (id) =>
      isGiven(id) ? id : ids.includes(id) ? `id ${ids.indexOf(id)}` : 'an id',
    )
  const withoutClock = (name, field) => (name.endsWith('UnixNano') && !field.startsWith(TIME[0]) ? undefined : field)
  return [numbered(text), ...spans.map((span) => numbered(JSON.stringify(span, withoutClock))).sort()]
}

test('whatever a handler does to its span, under any limits and sampler, the export is that of the SDK', async () => {
  let spans = 0
  const property = fc.asyncProperty(settings, fc.array(work, { minLength: 4, maxLength: 8 }), async (given, works) => {
    const { spanLimits, sampler, followsLinks, protocol } = given
    const tracing = start(given)
    const processor = otlpSpanProcessor({ endpoint: stock.endpoint, protocol })
    const provider = new sdk.TracerProvider({
      spanLimits,
      sampler: followsLinks ? linkAwareSampler(SAMPLERS[sampler]()) : SAMPLERS[sampler](),
      spanProcessors: [processor],
    })
    const seen = { ours: [], stock: [] }
    for (const one of works) {
      seen.ours.push(await perform(one))
      seen.stock.push(await perform(one, provider))
    }
    await Promise.all([tracing.shutdown(), processor.shutdown()])
    const expected = comparable(stock, seen.stock)
    assert.deepEqual(comparable(ours, seen.ours), expected)
    spans += expected.length - 1
  })
  await fc.assert(property, { ...SEED, numRuns: 200 })
  assert.ok(spans > 1000, `only ${spans} spans were compared`)
})

test('a span starts by the wall clock, and its events lie inside it', async () => {
  const tracing = start({})
  const before = Date.now()
  for (const step of [() => {}, (span) => span.addEvent('half').recordException('half')])
    await withRecordSpan(record(), (span) => sleep(5).then(() => step(span)))
  await tracing.shutdown()
  const spans = ours.spans()
  ours.bodies.length = 0
  assert.deepEqual(
    spans.map(({ events }) => events?.length ?? 0),
    [0, 2],
  )
  for (const { start: from, end, events = [] } of spans) {
    assert.ok(before <= Math.round(from) && from + 3 < end && end <= Date.now() + 2, `${before} ${from} ${end}`)
    // As in the SDK, an event takes its time from the wall clock, which counts whole milliseconds.
    for (const time of events.map(({ timeUnixNano }) => Number(timeUnixNano) / 1e6))
      assert.ok(from + 2 < time && time <= end + 1)
  }
})

test('no span is recorded while tracing is suppressed', async () => {
  const tracing = start({})
  const isRecording = () => withRecordSpan(record({ traceparent: traceparent(1) }), (span) => span.isRecording())
  assert.deepEqual([isRecording(), context.with(suppressTracing(context.active()), isRecording)], [true, false])
  await tracing.shutdown()
  ours.bodies.length = 0
})

test('new ids are distinct, and a ratio sampler decides on them as it does for the SDK', async () => {
  const tracing = start({ sampler: 'parentbased_traceidratio', ratio: 0.25 })
  const contexts = Array.from({ length: 2000 }, () => withRecordSpan(record(), (span) => span.spanContext()))
  await tracing.shutdown()
  const sampler = new sdk.TraceIdRatioBasedSampler(0.25)
  const sampled = contexts.filter(({ traceId }) => sampler.shouldSample(undefined, traceId).decision > 0)
  assert.deepEqual(
    contexts.filter(({ traceFlags }) => traceFlags === 1),
    sampled,
  )
  assert.ok(sampled.length > 350 && sampled.length < 650, `${sampled.length} were sampled`)
  assert.equal(ours.spans().length, sampled.length)
  assert.equal(
    new Set(contexts.flatMap(({ traceId, spanId }) => [traceId.slice(0, 16), traceId.slice(16), spanId])).size,
    6000,
  )
})
