// A call that is plainly wrong throws. A mistake that shows only as a record flows gets one warning.
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { consumerStatus, traceConsumer, traceKafka, traceProducer } from 'kafka-otel'
import { Kafka } from 'kafkajs'
import { deliver, fakeProducer, record } from '../support/fakes.mjs'
import '../support/recorder.mjs'

const send = (options, headers) =>
  traceProducer(fakeProducer(), options).send({ topic: 't', messages: [{ value: 'v', headers }] })
const handle = (options) => deliver(record({}), () => {}, options)

for (const [mistake, pattern] of [
  [
    () => send({ shouldInject: () => Promise.resolve(true) }),
    /shouldInject returned a promise, which is taken as false/,
  ],
  [() => send({ shouldTrace: () => Promise.resolve(false) }), /shouldTrace returned a promise, which is taken as true/],
  [() => send({ attributes: () => Promise.resolve({}) }), /attributes returned a promise, which is ignored/],
  [() => handle({ relation: () => Promise.resolve('link') }), /relation returned a promise/],
  [() => handle({ relation: () => 'parent' }), /relation returned neither 'child' nor 'link'/],
  [() => send({}, [{ a: '1' }]), /headers in a Map or a list/],
]) {
  test(`one warning: ${pattern.source.replaceAll('\\', '')}`, async (t) => {
    const warn = t.mock.method(console, 'warn', () => {})
    await mistake()
    await mistake()
    assert.equal(warn.mock.callCount(), 1)
    assert.match(warn.mock.calls[0].arguments[0], pattern)
  })
}

for (const [mistake, message] of [
  [() => traceKafka(fakeProducer()), /traceKafka\(\) was given a producer. Use traceProducer\(\)/],
  [() => traceProducer(new Kafka({ brokers: [] })), /traceProducer\(\) was given a Kafka. Use traceKafka\(\)/],
  [() => traceProducer({ run() {} }), /was given a consumer. Use traceConsumer\(\)/],
  [() => traceConsumer(Promise.resolve()), /was given a promise. Await it/],
  [() => traceConsumer({ poll() {} }), /an object with no run\(\) or commitOffsets\(\)/],
  [() => consumerStatus({ run() {} }), /a consumer that is not traced/],
  [() => send({ shouldInject: async () => true }), /shouldInject must be a function that is not async/],
]) {
  test(`an error: ${message.source.replaceAll('\\', '')}`, () => assert.throws(mistake, { name: 'TypeError', message }))
}

test('an async onContextProblem is no mistake', (t) => {
  const warn = t.mock.method(console, 'warn', () => {})
  const onContextProblem = t.mock.fn(async () => {})
  deliver(record({ traceparent: 'junk' }), () => {}, { onContextProblem })
  assert.deepEqual([onContextProblem.mock.callCount(), warn.mock.callCount()], [1, 0])
})
