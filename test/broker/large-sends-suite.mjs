// What the broker takes untraced it takes traced, on any client API.
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { context, propagation } from '@opentelemetry/api'
import { createTopic, readRaw } from '../support/broker.mjs'
import { named } from '../support/recorder.mjs'

const numbered = (count, length) => Array.from({ length: count }, (_, n) => String(n).padEnd(length))

/**
 * `open(t)` gives the `send(topic, values)` of a traced producer with default settings.
 * `largest` is the longest value that the client and a default topic take untraced.
 */
export function largeSendsSuite(name, open, { largest, repeats = true }) {
  async function assertWritten(topic, values, isTraced) {
    const messages = await readRaw(topic, values.length)
    assert.deepEqual(
      messages.map(({ value }) => String(value)),
      values,
    )
    assert.deepEqual([...new Set(messages.map(({ headers }) => 'traceparent' in headers))], [isTraced])
  }

  test(`${name}: 8,000 small records are written once, in order, and before the next send's`, async (t) => {
    const [topic, send] = [await createTopic(), await open(t)]
    const values = numbered(8001, 60)
    const [result] = await Promise.all([send(topic, values.slice(0, -1)), send(topic, values.slice(-1))])
    await assertWritten(topic, values, true)
    if (result) assert.deepEqual(result, [{ partition: 0, offset: 0 }])
    assert.ok(named(`send ${topic}`).every(({ status }) => status.code === 0))
  })

  test(`${name}: 200 records go out under 7 KB of baggage`, async (t) => {
    const [topic, send] = [await createTopic(), await open(t)]
    const baggage = propagation.createBaggage({ a: { value: 'a'.repeat(3500) }, b: { value: 'b'.repeat(3500) } })
    await context.with(propagation.setBaggage(context.active(), baggage), () => send(topic, numbered(200, 10)))
    await assertWritten(topic, numbered(200, 10), true)
  })

  test(`${name}: a record with no room for trace headers goes without, and a smaller one has them`, async (t) => {
    const warn = t.mock.method(console, 'warn', () => {})
    const [full, roomy, send] = [await createTopic(), await createTopic(), await open(t)]
    await send(roomy, numbered(1, largest - 500))
    assert.equal(warn.mock.callCount(), 0)
    await send(full, numbered(1, largest))
    await assertWritten(full, numbered(1, largest), false)
    await assertWritten(roomy, numbered(1, largest - 500), true)
    assert.match(warn.mock.calls[0].arguments[0], /no room for trace headers/)
  })

  if (!repeats) return
  test(`${name}: a topic with a lower limit takes the first send untraced, and the next in parts`, async (t) => {
    t.mock.method(console, 'warn', () => {})
    const [topic, send] = [await createTopic({ config: { 'max.message.bytes': 10_000 } }), await open(t)]
    for (let times = 0; times < 2; times++) await send(topic, numbered(100, 60))
    const messages = await readRaw(topic, 200)
    assert.deepEqual(
      messages.map(({ value, headers }) => [String(value), 'traceparent' in headers]),
      [false, true].flatMap((isTraced) => numbered(100, 60).map((value) => [value, isTraced])),
    )
  })
}

/** For both clients that have the KafkaJS API. */
export const sendsOf = (producer) => async (topic, values) =>
  (await producer.send({ topic, messages: values.map((value) => ({ value })) })).map(({ partition, baseOffset }) => ({
    partition,
    offset: Number(baseOffset),
  }))
