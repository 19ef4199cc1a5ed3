// Unchanged loops and callbacks over a client with its default settings.
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { context, propagation, trace } from '@opentelemetry/api'
import { consumerStatus, traceKafka } from 'kafka-otel'
import { createTopic, produce, readRaw, until, using } from '../support/broker.mjs'
import { traceparent } from '../support/fakes.mjs'
import { recordLag, valuesBy } from '../support/metrics.mjs'
import { idOf, inSpan, named, parentOf, traceOf } from '../support/recorder.mjs'

export const NUMBERS = [1, 2, 3, 4, 5, 6]

/** A topic whose record of the value n is in trace n. */
export async function numberedTopic() {
  const topic = await createTopic()
  await produce(
    topic,
    NUMBERS.map((n) => ({ value: String(n), headers: { traceparent: traceparent(n) } })),
  )
  return topic
}

/** Each record has one span, and one send that is its child. */
export async function assertRelayed(topic, output) {
  const own = () => named(`process ${topic}`).filter(parentOf)
  await until(() => own().length >= NUMBERS.length, "the records' spans", 10_000)
  const sends = named(`send ${output}`)
  const numberOf = (span) => parseInt(traceOf(span), 16)
  assert.deepEqual(own().map(numberOf).sort(), NUMBERS)
  assert.deepEqual(sends.map(parentOf).sort(), own().map(idOf).sort())
}

/** Makes the call from three requests at once. Each callback must have its own request's trace and baggage. */
export async function assertCallsBack(name, call, times = 3) {
  const request = (user) =>
    context.with(propagation.setBaggage(context.active(), propagation.createBaggage({ user: { value: user } })), () =>
      inSpan('request', async (span) => {
        const seen = await new Promise((resolve) => call(() => resolve(context.active())))
        assert.equal(trace.getSpanContext(seen)?.traceId, traceOf(span), name)
        assert.equal(propagation.getBaggage(seen)?.getEntry('user').value, user, name)
      }),
    )
  await Promise.all(['a', 'b', 'c'].slice(0, times).map(request))
}

/** `open(t, topic, options)` gives a consumer's `stream`, and `send(topic, value)`. */
export function streamLoopTest(name, open) {
  test(`${name}: a turn of for await is its record's span, and counts for metrics, lag and stuck records`, async (t) => {
    const warn = t.mock.method(console, 'warn', () => {})
    const [topic, output] = await Promise.all([numberedTopic(), createTopic()])
    const lag = recordLag()
    const { stream, send } = await open(t, topic, { ...lag.options, stuckAfterMs: 1500 })
    const isNamed = () => warn.mock.calls.some(({ arguments: [line] }) => /partition 0, offset 2 /.test(line))
    await inSpan('main', async (main) => {
      let seen = 0
      for await (const chunk of stream) {
        for (const message of Array.isArray(chunk) ? chunk : [chunk]) {
          await send(output, message.value)
          if (++seen !== 3) continue
          await until(isNamed, 'the stuck record', 10_000)
          assert.equal(consumerStatus(stream).state, 'stuck')
          // A batch is finished as a whole.
          if (!Array.isArray(chunk)) await lag.becomes({ 0: 4 })
        }
        if (seen === NUMBERS.length) break
      }
      assert.equal(trace.getActiveSpan(), main)
    })
    await assertRelayed(topic, output)
    const counts = await valuesBy(lag.collect, 'messaging.client.consumed.messages', 'messaging.destination.name')
    assert.deepEqual(counts, { [topic]: NUMBERS.length })
  })
}

const BATCH_HANDLERS = {
  async 'for…of'(messages, send) {
    for (const { value } of messages) await sleep(1).then(() => send([{ value }]))
  },
  'Promise.all of map': (messages, send) => Promise.all(messages.map(({ value }) => send([{ value }]))),
  'one send of what map gave': (messages, send) => send(messages.map(({ value }) => ({ value: `invoice ${value}` }))),
}

/** For a client that has the KafkaJS API. */
export function batchLoopSuite(client) {
  for (const [name, handle] of Object.entries(BATCH_HANDLERS))
    test(`${client.name}: eachBatch with ${name} keeps each record's trace`, async () => {
      const [topic, output] = await Promise.all([numberedTopic(), createTopic()])
      const kafka = traceKafka(client.kafka())
      await using(kafka.producer(), (producer) =>
        using(kafka.consumer(client.consumerConfig(topic)), async (consumer) => {
          const send = (messages) => producer.send({ topic: output, messages })
          await consumer.subscribe(client.subscription(topic))
          await consumer.run({ eachBatch: async ({ batch }) => void (await handle(batch.messages, send)) })
          await until(() => named(`process ${topic}`).filter(parentOf).length >= NUMBERS.length, 'the records')
        }),
      )
      const traces = (await readRaw(output, NUMBERS.length)).map(({ value, headers }) => [
        Number(String(value).at(-1)),
        parseInt(String(headers.traceparent).slice(3, 35), 16),
      ])
      assert.deepEqual(
        traces.sort(),
        NUMBERS.map((n) => [n, n]),
      )
    })
}
