import assert from 'node:assert/strict'
import { test } from 'node:test'
import fc from 'fast-check'
import { formatTraceparent, parseTraceparent, parseTracestate } from 'kafka-otel'
import { PARENT_ID, SEED, TRACE_ID, TRACEPARENT } from '../support/fakes.mjs'

const ids = `${TRACE_ID}-${PARENT_ID}`

test('valid traceparents give their ids and the two known flags', () => {
  for (const [text, sampled, random] of [
    [`00-${ids}-00`, false, false],
    [`00-${ids}-01`, true, false],
    [`00-${ids}-02`, false, true],
    [`00-${ids}-ff`, true, true],
    [`00-${ids}-0c`, false, false],
    [` \t 00-${ids}-01\t `, true, false],
    [`01-${ids}-01`, true, false],
    [`fe-${ids}-03-More, and more`, true, true],
  ]) {
    assert.deepEqual(
      parseTraceparent(text),
      { ok: true, traceId: TRACE_ID, parentId: PARENT_ID, sampled, random },
      text,
    )
  }
})

test('invalid traceparents give the reason', () => {
  for (const [text, reason] of [
    ['', 'empty'],
    [' \t', 'empty'],
    ['x'.repeat(513), 'too-long'],
    [`ff-${ids}-01`, 'bad-version'],
    [`0x-${ids}-01`, 'bad-version'],
    [TRACEPARENT.toUpperCase(), 'uppercase-hex'],
    [`00-${ids}-0A`, 'uppercase-hex'],
    [`00-${'0'.repeat(32)}-${PARENT_ID}-01`, 'zero-trace-id'],
    [`00-${TRACE_ID}-${'0'.repeat(16)}-01`, 'zero-parent-id'],
    [`${TRACEPARENT},${TRACEPARENT}`, 'comma-joined'],
    [`${TRACEPARENT} , ${TRACEPARENT}`, 'comma-joined'],
    [`${TRACEPARENT}-more`, 'bad-format'],
    [`${TRACEPARENT}\n`, 'bad-format'],
    [`\u00a0${TRACEPARENT}`, 'bad-format'],
    [`01-${ids}-01.more`, 'bad-format'],
    [TRACEPARENT.slice(1), 'bad-format'],
    [TRACEPARENT.slice(0, -1), 'bad-format'],
    [undefined, 'bad-format'],
  ]) {
    assert.deepEqual(parseTraceparent(text), { ok: false, reason }, text)
  }
})

test('format and parse round-trip', () => {
  const hex = (digits) => fc.bigInt(1n, 16n ** BigInt(digits) - 1n).map((n) => n.toString(16).padStart(digits, '0'))
  const fields = fc.record({ traceId: hex(32), parentId: hex(16), sampled: fc.boolean(), random: fc.boolean() })
  fc.assert(
    fc.property(fields, (given) =>
      assert.deepEqual(parseTraceparent(formatTraceparent(given)), { ok: true, ...given }),
    ),
    SEED,
  )
})

test('format refuses ids that no reader would accept', () => {
  for (const traceId of ['abc', TRACE_ID.toUpperCase(), '0'.repeat(32)]) {
    assert.throws(() => formatTraceparent({ traceId, parentId: PARENT_ID, sampled: true }), /traceId must be 32/)
  }
})

const members = (count) => Array.from({ length: count }, (_, index) => `k${index}=v`).join()

test('valid tracestates keep their order, their leading spaces and the left-most duplicate', () => {
  for (const [text, serialized = text] of [
    [''],
    ['b=1,a=2'],
    ['1st@a@b/*_-=x'],
    [`${'k'.repeat(256)}=${'v'.repeat(256)}`],
    [members(32)],
    [' a= 1 ,\t,,b=2\t', 'a= 1,b=2'],
    ['a=1,b=2,a=3', 'a=1,b=2'],
  ]) {
    assert.equal(parseTracestate(text).state.serialize(), serialized)
  }
})

test('one bad member, or a 33rd, refuses the whole tracestate', () => {
  for (const bad of ['A=1', '@a=1', 'a', 'a=', '=1', 'a=1=2', 'a =1', 'a=é', 'a=1\n', `a=${'v'.repeat(257)}`]) {
    assert.deepEqual(parseTracestate(`ok=1,${bad}`), { ok: false, reason: 'bad-format' }, bad)
  }
  assert.deepEqual(parseTracestate(members(33)), { ok: false, reason: 'too-long' })
})

test('a changed member moves left, a 33rd pushes out the right-most, and the original stays', () => {
  const { state } = parseTracestate('a=1,ab=2')
  assert.equal(state.set('ab', '3').serialize(), 'ab=3,a=1')
  assert.equal(state.set('Bad', '3').serialize(), 'a=1,ab=2')
  assert.equal(state.unset('a').serialize(), 'ab=2')
  assert.deepEqual([state.get('a'), state.get('ab'), state.get('b')], ['1', '2', undefined])
  assert.equal(parseTracestate(members(32)).state.set('new', '1').serialize(), `new=1,${members(31)}`)
})

test('any list of valid members round-trips', () => {
  const member = fc.tuple(
    fc.stringMatching(/^[a-z0-9][a-z0-9_*/@-]{0,20}$/),
    fc.stringMatching(/^[ -+\--<>-~]{0,20}[!-+]$/),
  )
  fc.assert(
    fc.property(fc.uniqueArray(member, { maxLength: 32, selector: ([key]) => key }), (list) => {
      const text = list.map((pair) => pair.join('=')).join()
      assert.equal(parseTracestate(text).state.serialize(), text)
    }),
    SEED,
  )
})
