import assert from 'node:assert/strict'
import { test } from 'node:test'
import { runInNewContext } from 'node:vm'
import { propagation, trace } from '@opentelemetry/api'
import { B3Propagator } from '@opentelemetry/propagator-b3'
import fc from 'fast-check'
import { extractContext, parseTraceparent } from 'kafka-otel'
import { PARENT_ID, SEED, TRACE_ID, TRACEPARENT, traceparent } from '../support/fakes.mjs'
import { inSpan } from '../support/recorder.mjs'

const ids = { traceId: TRACE_ID, parentId: PARENT_ID, sampled: true }
const verdict = (headers, options) => extractContext(headers, options).trace
const stateOf = (headers, options) =>
  trace.getSpanContext(extractContext(headers, options).context).traceState?.serialize()
const base64 = (value) => Buffer.from(value).toString('base64')
const amqp = (type, text) =>
  Buffer.concat([Buffer.from(type < 0xb0 ? [type, text.length] : [type, 0, 0, 0, text.length]), Buffer.from(text)])

test('a value may be a string, a Buffer, a Uint8Array of any realm, or an array of those', () => {
  const bytes = Buffer.from(TRACEPARENT)
  const foreign = runInNewContext('Uint8Array').from(bytes)
  const window = new Uint8Array([0, ...bytes, 0]).subarray(1, -1)
  for (const value of [TRACEPARENT, bytes, foreign, window, [bytes]]) {
    assert.deepEqual(verdict({ traceparent: value }), { status: 'valid', source: 'traceparent', reasons: [], ...ids })
  }
})

test('the last value counts, and an earlier one never stands in', () => {
  assert.deepEqual(verdict({ traceparent: ['junk', TRACEPARENT] }), {
    status: 'valid',
    source: 'traceparent',
    reasons: ['repeated'],
    ...ids,
  })
  assert.deepEqual(verdict({ traceparent: [TRACEPARENT, 'junk'] }), {
    status: 'invalid',
    source: 'traceparent',
    reasons: ['repeated', 'bad-format'],
  })
  assert.deepEqual(verdict({ traceparent: [TRACEPARENT, null] }), { status: 'absent', reasons: [] })
  assert.equal(stateOf({ traceparent: TRACEPARENT, tracestate: ['a=1', 'b=2'] }), 'b=2')
  assert.equal(stateOf({ traceparent: TRACEPARENT, tracestate: ['a=1', null] }), undefined)
})

test("repeatedHeaders: 'w3c' joins tracestates and refuses a repeated traceparent", () => {
  const w3c = { repeatedHeaders: 'w3c' }
  assert.equal(stateOf({ traceparent: [TRACEPARENT], tracestate: ['a=1', null, Buffer.from('b=2')] }, w3c), 'a=1,b=2')
  assert.deepEqual(verdict({ traceparent: [TRACEPARENT, TRACEPARENT] }, w3c).reasons, ['repeated'])
  assert.equal(verdict({ traceparent: [TRACEPARENT, TRACEPARENT] }, w3c).status, 'invalid')
})

test('names match in any letter case, and the exact name wins', () => {
  assert.equal(stateOf({ TraceParent: TRACEPARENT, TRACESTATE: 'a=1' }), 'a=1')
  assert.equal(verdict({ traceparent: TRACEPARENT, Traceparent: traceparent(1) }).traceId, TRACE_ID)
  assert.equal(verdict({ Traceparent: TRACEPARENT, traceparent: null }).status, 'absent')
})

test('no headers, and a tracestate alone, are absent; what is active does not leak in', () =>
  inSpan('request', () => {
    for (const headers of [undefined, null, {}, { traceparent: [] }, { tracestate: 'a=1' }]) {
      assert.deepEqual(verdict(headers), { status: 'absent', reasons: [] })
      assert.equal(trace.getSpan(extractContext(headers).context), undefined)
    }
  }))

test('a bad tracestate is dropped whole and keeps the traceparent', () => {
  const headers = { traceparent: TRACEPARENT, tracestate: 'a=1,Bad=2' }
  assert.deepEqual(verdict(headers), {
    status: 'valid',
    source: 'traceparent',
    reasons: ['tracestate-dropped'],
    ...ids,
  })
  assert.equal(stateOf(headers), undefined)
})

test('either header is repaired, unless repair is off', () => {
  for (const [encode, reasons] of [
    ...[0xa0, 0xa1, 0xa3, 0xb0, 0xb1, 0xb3].map((type) => [(text) => amqp(type, text), ['amqp-encoded']]),
    [JSON.stringify, ['json-quoted']],
    [base64, ['base64']],
    [(text) => base64(JSON.stringify(text)), ['base64', 'json-quoted']],
    [(text) => base64(base64(amqp(0xa1, text))), ['base64', 'amqp-encoded']],
  ]) {
    const repaired = { status: 'repaired', source: 'traceparent', reasons, ...ids }
    for (const parent of [TRACEPARENT, encode(TRACEPARENT)]) {
      assert.deepEqual(verdict({ traceparent: parent, tracestate: encode('a=1,b=2') }), repaired)
      assert.equal(stateOf({ traceparent: parent, tracestate: encode('a=1,b=2') }), 'a=1,b=2')
    }
    assert.equal(verdict({ traceparent: encode(TRACEPARENT) }, { repair: false }).status, 'invalid')
  }
})

test('a repair must give a strictly valid header', () => {
  const wrongLength = Buffer.concat([Buffer.from([0xa1, 54]), Buffer.from(TRACEPARENT)])
  for (const value of [base64(TRACEPARENT.toUpperCase()), `"${TRACEPARENT}`, `'${TRACEPARENT}'`, wrongLength, 5]) {
    assert.deepEqual(verdict({ traceparent: value }), {
      status: 'invalid',
      source: 'traceparent',
      reasons: ['bad-format'],
    })
  }
})

test('foreign names are read only when there is no traceparent at all', () => {
  for (const [headers, source, reasons = []] of [
    [{ 'diagnostic-id': TRACEPARENT }, 'diagnostic-id'],
    [{ 'Diagnostic-Id': amqp(0xa1, TRACEPARENT) }, 'diagnostic-id', ['amqp-encoded']],
    [{ 'Diagnostic-Id': '|older.format.', ce_traceparent: TRACEPARENT }, 'cloudevents'],
    [{ elasticapmtraceparent: Buffer.from(`0000${TRACE_ID}01${PARENT_ID}0201`, 'hex') }, 'elastic'],
  ]) {
    assert.deepEqual(verdict(headers), { status: 'repaired', source, reasons, ...ids })
    assert.equal(verdict({ ...headers, traceparent: 'junk' }).status, 'invalid')
    assert.equal(verdict(headers, { repair: false }).status, 'absent')
  }
  assert.equal(stateOf({ ce_traceparent: TRACEPARENT, ce_tracestate: 'ce=1', tracestate: 'other=1' }), 'ce=1')
})

test('the propagator sees last values in any case, and a valid traceparent wins over it', () => {
  const { context } = extractContext({ Baggage: ['user=old', Buffer.from('user=%C3%89omer')] })
  assert.equal(propagation.getBaggage(context).getEntry('user').value, 'Éomer')

  const b3 = { propagator: new B3Propagator() }
  const headers = { 'X-B3-TraceId': TRACE_ID, 'X-B3-SpanId': PARENT_ID, 'X-B3-Sampled': '1' }
  assert.deepEqual(verdict(headers, b3), { status: 'valid', source: 'propagator', reasons: [], ...ids })
  assert.deepEqual(verdict({ ...headers, traceparent: '' }, b3).reasons, ['empty'])
  const both = extractContext({ ...headers, traceparent: traceparent(1) }, b3)
  assert.equal(trace.getSpanContext(both.context).spanId, '0000000000000001')
})

test('the two W3C names are hidden from the propagator', () => {
  let seen
  const extract = (context, carrier, getter) => {
    seen = [getter.keys(carrier), getter.get(carrier, 'traceparent'), getter.get(carrier, 'TraceState')]
    return context
  }
  extractContext(
    { Traceparent: TRACEPARENT, tracestate: 'a=1', other: '1' },
    { propagator: { extract, inject() {}, fields: () => [] } },
  )
  assert.deepEqual(seen, [['other'], undefined, undefined])
})

test('any bytes give a verdict, and ids only when they are valid', () => {
  const mutated = fc.tuple(fc.nat(54), fc.nat(255)).map(([at, byte]) => Buffer.from(TRACEPARENT).fill(byte, at, at + 1))
  const prefixed = fc
    .tuple(fc.constantFrom(0xa1, 0xb1, 0x22), fc.uint8Array())
    .map(([first, rest]) => Buffer.from([first, ...rest]))
  const value = fc.oneof(
    fc.uint8Array({ maxLength: 80 }),
    fc.string({ unit: 'binary' }),
    fc.base64String(),
    mutated,
    prefixed,
    fc.constant(null),
  )
  const name = fc.constantFrom(
    'traceparent',
    'TraceParent',
    'tracestate',
    'baggage',
    'Diagnostic-Id',
    'elasticapmtraceparent',
  )
  const headers = fc.dictionary(name, fc.oneof(value, fc.array(value, { maxLength: 3 })))
  fc.assert(
    fc.property(headers, fc.constantFrom('last', 'w3c'), (given, repeatedHeaders) => {
      const { status, traceId, parentId } = verdict(given, { repeatedHeaders })
      assert.equal(parseTraceparent(`00-${traceId}-${parentId}-01`).ok, status === 'valid' || status === 'repaired')
    }),
    { ...SEED, numRuns: 2000 },
  )
})

test('whichever character of a traceparent is changed, bytes and text get the verdict of parseTraceparent', () => {
  const nearlyZero = traceparent(1)
  for (const original of [TRACEPARENT, nearlyZero]) {
    for (let at = 0; at < 55; at++) {
      for (const code of [...Array(256).keys(), 0x130, 0x161]) {
        const text = original.slice(0, at) + String.fromCharCode(code) + original.slice(at + 1)
        const { ok, traceId, parentId, sampled } = parseTraceparent(text)
        for (const value of code < 256 ? [text, Buffer.from(text, 'latin1')] : [text]) {
          const read = verdict({ traceparent: value })
          assert.deepEqual(
            [read.status === 'valid', read.traceId, read.parentId, read.sampled],
            [ok, traceId, parentId, sampled],
          )
        }
      }
    }
  }
})

test('a tracestate like the last one is not taken for it', () => {
  for (const tracestate of ['a=1', 'a=2', 'a=22', 'a=2']) {
    assert.equal(stateOf({ traceparent: TRACEPARENT, tracestate: Buffer.from(tracestate) }), tracestate)
  }
})

test('text that was refused does not spoil bytes that look like it', () => {
  assert.equal(stateOf({ traceparent: TRACEPARENT, tracestate: 'a=\u0131' }), undefined)
  assert.equal(stateOf({ traceparent: TRACEPARENT, tracestate: Buffer.from('a=1') }), 'a=1')
})
