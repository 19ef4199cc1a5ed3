// The line about a record that keeps throwing.
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { eachEvent, traceKafka, withBatchSpan, withRecordSpan } from 'kafka-otel'
import { fakeStream, streamMessage } from '../support/fake-stream.mjs'
import { batchOf, record, TRACE_ID, TRACEPARENT } from '../support/fakes.mjs'
import '../support/recorder.mjs'

function fail() {
  throw new RangeError('no stock')
}

/** Delivers the same payload `times` over, each time to a new consumer of the group, and gives what was printed. */
async function printed(t, groupId, handlers, times) {
  const warn = t.mock.method(console, 'warn', () => {})
  for (let n = 0; n < times; n++) {
    const { eachMessage, eachBatch } = traceKafka({ consumer: () => ({ run: (given) => given }) })
      .consumer({ groupId })
      .run(handlers)
    const handle = async () =>
      eachBatch ? eachBatch({ batch: batchOf([{}, {}, {}]) }) : eachMessage(record({ traceparent: TRACEPARENT }))
    await handle().catch(() => {})
  }
  warn.mock.restore()
  return warn.mock.calls.map((call) => call.arguments[0])
}

test('a record is named at its third failure, and then once a minute, with nothing invisible in the line', async (t) => {
  t.mock.timers.enable({ apis: ['Date'], now: Date.now() })
  const after = (times) => printed(t, 'bill\u202e\u0085ing', { eachMessage: fail }, times)
  const line = (times) =>
    `kafka-otel: the handler of orders, partition 2, offset 7 (group "bill\\u202e\\u0085ing", trace ${TRACE_ID}) has failed ${times} times, last with RangeError. See "Skipping a record" in docs/on-call.md.`
  assert.deepEqual([await after(2), await after(1), await after(20)], [[], [line(3)], []])
  t.mock.timers.tick(60_000)
  assert.deepEqual(await after(2), [line(24)])
})

test('a record that is skipped is not named', async (t) => {
  assert.deepEqual(await printed(t, 'skips', { eachMessage: eachEvent(fail, { onError: 'skip' }) }, 5), [])
})

for (const [name, eachBatch, offsets] of [
  ['a callback', ({ batch }) => batch.messages.forEach(({ offset }) => offset === '1' && fail()), 'offset 1'],
  ['a bulk insert', fail, 'offsets 0 to 2'],
  [
    'a span of its own',
    ({ batch }) =>
      withBatchSpan(
        batch.messages.map((message) => ({ ...batch, message })),
        fail,
      ),
    'offsets 0 to 2',
  ],
]) {
  test(`a batch that fails in ${name} is named by ${offsets}`, async (t) => {
    assert.deepEqual(await printed(t, name, { eachBatch }, 2), [])
    const lines = await printed(t, name, { eachBatch }, 1)
    assert.equal(lines.length, 1)
    assert.match(lines[0], new RegExp(`, ${offsets} \\(.* has failed 3 times, last with RangeError`))
    assert.equal(lines[0].includes('a batch that is unfinished from offset 0)'), offsets === 'offset 1')
  })
}

test('a record that ends one loop over a stream after another is named', async (t) => {
  const warn = t.mock.method(console, 'warn', () => {})
  for (let n = 0; n < 3; n++) {
    const { stream } = await fakeStream()
    stream.push(streamMessage(41))
    await assert.rejects(async () => {
      for await (const message of stream) withRecordSpan(message, fail)
    })
  }
  assert.equal(warn.mock.calls.filter((call) => /offset 41 .* failed 3 times/.test(call.arguments[0])).length, 1)
})
