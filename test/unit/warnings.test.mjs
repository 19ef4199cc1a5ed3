// Mistakes that were accepted before cannot throw, so each gets one warning.
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { eachEvent, traceConsumer, traceKafka, traceProducer } from 'kafka-otel'
import { Kafka } from 'kafkajs'
import { deliver, fakeProducer, record } from '../support/fakes.mjs'
import '../support/recorder.mjs'

const send = (options, headers) =>
  traceProducer(fakeProducer(), options).send({ topic: 't', messages: [{ value: 'v', headers }] })
const handle = (options) => deliver(record({}), () => {}, options)

for (const [mistake, pattern] of [
  [() => send({ shouldInject: async () => true }), /shouldInject returned a promise, which is taken as false/],
  [() => send({ shouldTrace: async () => false }), /shouldTrace returned a promise, which is taken as true/],
  [() => send({ attributes: async () => ({}) }), /attributes returned a promise, which is ignored/],
  [() => handle({ relation: async () => 'link' }), /relation returned a promise/],
  [() => handle({ relation: () => 'parent' }), /relation returned neither 'child' nor 'link'/],
  [() => traceKafka(fakeProducer()), /traceKafka\(\) was given a producer.* Use traceProducer\(\)/],
  [() => traceProducer(new Kafka({ brokers: [] })), /traceProducer\(\) was given a Kafka.* Use traceKafka\(\)/],
  [() => traceProducer({ run() {} }), /was given a consumer.* Use traceConsumer\(\)/],
  [() => void traceConsumer(Promise.resolve()), /was given a promise.* Await it/],
  [() => traceConsumer({ poll() {} }), /an object with no run\(\) or commitOffsets\(\), so nothing is traced/],
  [() => eachEvent(() => {}, { lag: true })(record({})), /lag is an option of a consumer/],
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

test('an async onContextProblem is no mistake', (t) => {
  const warn = t.mock.method(console, 'warn', () => {})
  const onContextProblem = t.mock.fn(async () => {})
  deliver(record({ traceparent: 'junk' }), () => {}, { onContextProblem })
  assert.deepEqual([onContextProblem.mock.callCount(), warn.mock.callCount()], [1, 0])
})
