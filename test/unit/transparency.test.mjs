// The same random programme of calls, results and failures has the same outcome wrapped and unwrapped.
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { trace } from '@opentelemetry/api'
import fc from 'fast-check'
import { traceKafka } from 'kafka-otel'
import { batchOf, record, SEED, TRACEPARENT } from '../support/fakes.mjs'
import { recordMetrics } from '../support/metrics.mjs'
import { assertAllEnded, spans, takeReports } from '../support/recorder.mjs'

const hostile = Object.defineProperty(new Error(), 'name', { get: () => assert.fail('hostile getter') })
const VALUES = [
  undefined,
  null,
  0,
  'text',
  [],
  [null],
  [{ partition: 1, baseOffset: '2' }],
  Object.create(null),
  new Error('e'),
  hostile,
  Symbol('s'),
]

const ending = fc.record({
  how: fc.constantFrom('return', 'throw', 'resolve', 'resolve', 'reject'),
  value: fc.nat(VALUES.length - 1),
})
const headers = fc.option(
  fc.dictionary(
    fc.constantFrom('traceparent', 'TraceState', 'baggage', 'tag', 'constructor'),
    fc.constantFrom(TRACEPARENT, 'a=1', '', ['x', 'y'], 5),
  ),
  { nil: undefined },
)
const topic = fc.constantFrom('a', 'b')
const messages = fc.array(
  fc.record(
    { value: fc.constantFrom('v', null), key: fc.string(), partition: fc.nat(2), headers },
    { requiredKeys: ['value'] },
  ),
  { maxLength: 3 },
)
const group = fc.record(
  { topic, messages, acks: fc.constantFrom(undefined, 1) },
  { requiredKeys: ['topic', 'messages'] },
)
const offsets = fc.array(fc.record({ topic, partition: fc.nat(2), offset: fc.constant('3') }), { maxLength: 2 })
const call = (name, argument = fc.constant(undefined)) =>
  fc.record({ name: fc.constant(name), argument, ending, inTransaction: fc.boolean() })
const programmes = fc.array(
  fc.oneof(
    call('send', group),
    call('sendBatch', fc.record({ topicMessages: fc.array(group, { maxLength: 3 }) })),
    call(
      'sendOffsets',
      offsets.map((partitions) => ({ consumerGroupId: 'g', topics: [{ topic: 'a', partitions }] })),
    ),
    call('commitOffsets', offsets),
    call(
      'eachMessage',
      headers.map((given) => record(given)),
    ),
    call(
      'eachBatch',
      fc.array(headers, { maxLength: 3 }).map((list) => ({ batch: batchOf(list) })),
    ),
    ...['transaction', 'commit', 'abort', 'connect', 'disconnect'].map((name) => call(name)),
  ),
  { maxLength: 12 },
)

/** An argument as the client got it, but for the trace headers, which are the wrapper's to write. */
function withoutTraceHeaders(argument) {
  const visit = (key, value) => {
    if (value?.headers !== undefined && 'value' in value) {
      const others = Object.entries(value.headers).filter(([name]) => !/^(traceparent|tracestate|baggage)$/i.test(name))
      value = { ...value, headers: others.length > 0 ? others : undefined }
    }
    return value === undefined && key !== 'headers' ? 'undefined' : value
  }
  return JSON.stringify(argument, visit)
}

async function play(programme, wrap) {
  const log = []
  let step
  const method = (name) => (argument) => {
    log.push([name, name.startsWith('send') ? withoutTraceHeaders(argument) : argument === step.argument])
    const { how, value } = step.ending
    if (how === 'throw') throw VALUES[value]
    if (how === 'reject') return Promise.reject(VALUES[value])
    const result =
      name === 'transaction' ? methods('send', 'sendBatch', 'sendOffsets', 'commit', 'abort') : VALUES[value]
    return how === 'return' ? result : Promise.resolve(result)
  }
  const methods = (...names) => Object.fromEntries(names.map((name) => [name, method(name)]))
  const kafka = wrap({
    producer: () => methods('send', 'sendBatch', 'transaction', 'connect', 'disconnect'),
    consumer: () => ({ run: (config) => config, ...methods('commitOffsets') }),
  })
  const [producer, consumer] = [kafka.producer(), kafka.consumer({ groupId: 'g' })]
  const handlers = consumer.run(methods('eachMessage', 'eachBatch'))
  let transaction

  for (step of [...programme, { name: 'disconnect', ending: { how: 'resolve', value: 0 } }]) {
    const targets = [step.inTransaction && transaction, producer, consumer, handlers, transaction]
    const target = targets.find((candidate) => candidate?.[step.name])
    const before = structuredClone(step.argument)
    let pending
    try {
      pending = target?.[step.name](step.argument)
      const result = await pending
      if (step.name === 'transaction') transaction = result
      log.push(['gave', pending instanceof Promise, VALUES.indexOf(result)])
    } catch (error) {
      log.push(['threw', pending instanceof Promise, VALUES.indexOf(error)])
    }
    assert.deepEqual(structuredClone(step.argument), before, "the caller's argument changed")
  }
  return log
}

const boom = () => assert.fail('telemetry failed')
const throwing = new Proxy({}, { get: () => boom })
const HOOKS = ['attributes', 'shouldTrace', 'shouldInject', 'onContextProblem', 'relation']
const hooks = (hook) => Object.fromEntries(HOOKS.map((name) => [name, hook]))

/** Real spans, one method of which throws after doing its work. */
function spansThatFail(name) {
  function startSpan(...args) {
    const span = trace.getTracer('test').startSpan(...args)
    const fail = (...given) => (span[name](...given), boom())
    return new Proxy(span, { get: (_, key) => (key === name ? fail : span[key].bind(span)) })
  }
  return { tracerProvider: { getTracer: () => ({ startSpan }) } }
}

const working = fc.record(
  {
    existingContext: fc.constantFrom('replace', 'continue', 'keep'),
    createSpans: fc.boolean(),
    maxLinks: fc.constant(1),
    relation: fc.constant('link'),
  },
  { requiredKeys: [] },
)

for (const [name, broken] of Object.entries({
  'telemetry works': { meterProvider: recordMetrics().meterProvider },
  'every provider, propagator and hook throws': {
    tracerProvider: throwing,
    meterProvider: throwing,
    propagator: throwing,
    ...hooks(boom),
  },
  'every tracer and instrument throws': {
    tracerProvider: { getTracer: () => throwing },
    meterProvider: { getMeter: () => new Proxy({}, { get: () => () => throwing }) },
  },
  'the propagator returns nonsense': { propagator: { extract() {}, inject() {}, fields() {} } },
  'every hook rejects': hooks(() => Promise.reject(new Error('telemetry failed'))),
  ...Object.fromEntries(
    ['setAttribute', 'setStatus', 'isRecording', 'spanContext', 'end'].map((key) => [
      `span.${key} throws`,
      spansThatFail(key),
    ]),
  ),
})) {
  test(`wrapped and unwrapped agree when ${name}`, async () => {
    const property = fc.asyncProperty(programmes, working, async (programme, options) => {
      const wrapped = await play(programme, (kafka) => traceKafka(kafka, { ...options, ...broken }))
      assert.deepEqual(wrapped, await play(programme, (kafka) => kafka))
      assertAllEnded()
    })
    await fc.assert(property, { ...SEED, numRuns: 150 })
    // Anything from the SDK would be about a span used after its end.
    const reports = takeReports()
    assert.deepEqual(
      reports.filter((report) => !report.startsWith('kafka-otel: ')),
      [],
    )
    assert.equal(reports.length > 0, name !== 'telemetry works')
    assert.equal(spans.length > 0, !name.includes('every provider') && !name.includes('every tracer'))
  })
}
