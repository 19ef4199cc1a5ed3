import assert from 'node:assert/strict'
import { test } from 'node:test'
import { extractContext, injectContext } from 'kafka-otel'
import { TRACE_ID, TRACEPARENT, traceparent } from '../support/fakes.mjs'
import '../support/recorder.mjs'

const bytes = (...pairs) => new Map(pairs.map((pair) => pair.map((text) => Buffer.from(text))))
const old = traceparent(9)

test('a Map and a list are read by their last value, and answered in their own shape', () => {
  const { context } = extractContext({ traceparent: TRACEPARENT })
  for (const [given, expected] of [
    [
      new Map([
        ['traceparent', old],
        ['a', '1'],
      ]),
      new Map([
        ['a', '1'],
        ['traceparent', TRACEPARENT],
      ]),
    ],
    [bytes(['a', '1'], ['Traceparent', old], ['a', '2']), bytes(['a', '1'], ['a', '2'], ['traceparent', TRACEPARENT])],
    [
      [{ traceparent: old }, { a: '1' }, { a: null }],
      [{ a: '1' }, { a: null }, { traceparent: TRACEPARENT }],
    ],
    [[], [{ traceparent: TRACEPARENT }]],
  ]) {
    const before = [...given]
    assert.deepEqual([...injectContext(given, context)], [...expected])
    assert.deepEqual([[...given], extractContext(expected).trace.traceId], [before, TRACE_ID])
  }
  assert.equal(extractContext([{ traceparent: old }, { traceparent: TRACEPARENT }]).trace.traceId, TRACE_ID)
})

// Work that grew with the square of the repeats would not end within the runner's timeout.
test('a header that is repeated half a million times is read and passed on', () => {
  const { context } = extractContext({ traceparent: TRACEPARENT })
  for (const value of ['1', null]) {
    const list = Array.from({ length: 500_000 }, () => ({ a: value }))
    assert.equal(injectContext(list, context).length, 500_001)
  }
})
