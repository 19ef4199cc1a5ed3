import assert from 'node:assert/strict'
import { test } from 'node:test'
import avsc from 'avsc'
import fc from 'fast-check'
import { enrich } from 'kafka-otel'
import { boolean, double, float, int, json, long, short, text, uuid } from 'kafka-otel/decoders'
import { avro } from 'kafka-otel/decoders/avro'
import { csv } from 'kafka-otel/decoders/csv'
import { xml } from 'kafka-otel/decoders/xml'
import * as v from 'valibot'
import { z } from 'zod'
import { record, SEED } from '../support/fakes.mjs'

const hex = (digits) => Buffer.from(digits, 'hex')
const utf8 = (source) => Buffer.from(source)

/** Checks the message that the application sees, and that it quotes no payload. */
async function assertRefused(decoder, payload, pattern) {
  const { message } = await enrich(record({}, { value: Buffer.from(payload) }), { decode: { value: decoder } }).then(
    () => assert.fail(`accepted: ${payload}`),
    (error) => error,
  )
  assert.match(message, pattern)
  assert.doesNotMatch(message, /secret/)
}

test("Java's types are big-endian and signed, and a wrong length gives both lengths", async () => {
  const id = '0b9c2f6e-51d4-4a7b-9c38-e2f1a6d07b45'
  for (const [decoder, bytes, value] of [
    [long, hex('8000000000000001'), -9223372036854775807n],
    [int, hex('fffffe70'), -400],
    [short, hex('8001'), -32767],
    [double, hex('c004000000000000'), -2.5],
    [float, hex('3fc00000'), 1.5],
    [boolean, hex('01'), true],
    [boolean, hex('00'), false],
    [uuid, utf8(id), id],
  ]) {
    assert.equal(decoder()(new Uint8Array([9, ...bytes]).subarray(1)), value)
    await assertRefused(decoder(), 'abc', new RegExp(`takes ${bytes.length} bytes?, got 3$`))
  }
  await assertRefused(boolean(), [2], /0 or 1/)
  await assertRefused(uuid(), 'secret'.repeat(6), /not the text of a UUID/)
})

test('text refuses invalid bytes rather than garble them', async () => {
  assert.deepEqual(
    [text()(utf8('Éomer')), text('latin1')(hex('c9')), text('utf16le')(hex('c900'))],
    ['Éomer', 'É', 'É'],
  )
  await assertRefused(text(), hex('c96f'), /not valid UTF-8/)
  assert.throws(() => text('klingon'), /encoding must name a text encoding/)
})

test('json gives integers past 2^53 as bigints, and all else as JSON.parse does', () => {
  const parse = (source) => json()(utf8(source))
  assert.deepEqual(parse('[9007199254740993.00,2.0,1e20]'), [9007199254740993n, 2, 1e20])
  assert.deepEqual(parse('[9007199254740991,9007199254740992,-9007199254740993]'), [
    9007199254740991,
    9007199254740992n,
    -9007199254740993n,
  ])
  assert.equal(parse('18446744073709551615'), 18446744073709551615n)
  const tricky = '"a":1,"a":2,"__proto__":{"x":1},"s":" 12345678901234567890","f":0.30000000000000004,"e":1e21,"z":-0'
  assert.deepEqual(parse(`{${tricky},"id":\n9007199254740993}`), {
    ...JSON.parse(`{${tricky}}`),
    id: 9007199254740993n,
  })
  fc.assert(
    fc.property(
      fc.bigInt(2n ** 53n, 2n ** 64n),
      fc.string({ unit: 'binary' }),
      fc.double({ min: -1e15, max: 1e15, noNaN: true }),
      (id, name, number) => {
        const rest = JSON.stringify([name, number])
        assert.deepEqual(parse(`{"rest":${rest},"id":${-id}}`), { rest: JSON.parse(rest), id: -id })
      },
    ),
    SEED,
  )
})

test('json takes a byte-order mark, and names what it refuses', async () => {
  for (const encoding of ['utf8', 'utf16le'])
    assert.deepEqual(json()(Buffer.from('\ufeff{"a":"É"}', encoding)), { a: 'É' })
  await assertRefused(json(), hex('22c922'), /not valid UTF-8/)
  await assertRefused(json(), hex('000000002a7b7d'), /Schema Registry frame \(schema id 42\)/)
  await assertRefused(json(), Buffer.alloc(2 ** 24 + 1, ' '), /16777217 bytes, and the limit is 16777216/)
  await assertRefused(json(), '9'.repeat(1001), /over 1000 digits/)
  await assertRefused(json(), `${'['.repeat(1001)}9007199254740993${']'.repeat(1001)}`, /may nest 1000 deep/)
  assert.equal(
    [json()(utf8(`${'['.repeat(1000)}9007199254740993${']'.repeat(1000)}`))].flat(1001)[0],
    9007199254740993n,
  )
})

test('json takes any Standard Schema validator, and keeps its issues out of the message', async () => {
  for (const schema of [
    z.object({ id: z.number() }),
    v.object({ id: v.number() }),
    z.object({ id: z.number().refine(async () => true) }),
  ]) {
    assert.deepEqual(await json({ schema })(utf8('{"id":1,"extra":2}')), { id: 1 })
    await assertRefused(json({ schema }), '{"id":"secret"}', /does not match the schema \(1 issue\)/)
    await assert.rejects(
      async () => json({ schema })(utf8('{}')),
      ({ issues }) => issues.length === 1,
    )
  }
  assert.throws(() => json({ schema: {} }), /option schema must be a Standard Schema validator/)
})

test('avro gives exact longs wherever they stand', () => {
  const fields = [
    { name: 'plain', type: 'long', default: 0 },
    { name: 'time', type: { type: 'long', logicalType: 'timestamp-micros' } },
    { name: 'maybe', type: ['null', 'long'] },
    { name: 'byName', type: { type: 'map', values: { type: 'array', items: 'long' } } },
    { name: 'children', type: { type: 'array', items: 'Order' } },
  ]
  const schema = { type: 'record', name: 'Order', namespace: 'shop', fields }
  const max = 'feffffffffffffffff01'
  const bytes = hex(`${max}${max}02${max}02026b02${max}0000` + '02' + '0100000000' + '00')
  const big = 2n ** 63n - 1n
  const children = [{ plain: -1n, time: 0n, maybe: null, byName: {}, children: [] }]
  for (const given of [schema, JSON.stringify(schema), avsc.Type.forSchema(schema)]) {
    assert.deepEqual(structuredClone(avro(given)(bytes)), {
      plain: big,
      time: big,
      maybe: big,
      byName: { k: [big] },
      children,
    })
  }
})

test('avro names a Schema Registry frame, and refuses at once a count that the bytes cannot hold', async () => {
  await assertRefused(avro('string'), hex('00000000070261'), /Schema Registry frame \(schema id 7\)/)
  for (const schema of [
    { type: 'array', items: 'null' },
    { type: 'array', items: 'int' },
    { type: 'map', values: 'string' },
  ]) {
    await assertRefused(avro(schema), hex('feffffff0f'), /do not match the Avro schema$/)
  }
  assert.throws(() => avro({ type: 'nonsense' }), /schema must be an Avro schema/)
})

test('csv reads one row: quotes, other separators, either line ending, a byte-order mark', () => {
  for (const ending of ['', '\n', '\r\n', '\r\n\r\n']) {
    assert.deepEqual(csv()(utf8(`\ufeff"a ""b"",\r\nc",007, É,${ending}`)), ['a "b",\r\nc', '007', ' É', ''])
  }
  assert.deepEqual(csv({ columns: ['id', 'name'], delimiter: ';' })(utf8('1;a,b')), { id: '1', name: 'a,b' })
})

test('csv names what it refuses', async () => {
  await assertRefused(csv(), 'a\r\nsecret\nc', /one CSV row, got several/)
  await assertRefused(csv(), '\n', /got none/)
  await assertRefused(csv(), 'a,"secret', /CSV_QUOTE_NOT_CLOSED/)
  await assertRefused(csv({ columns: ['a', 'b', 'c'] }), '1;secret, x;2', /got 2: is the delimiter/)
  await assertRefused(csv({ columns: ['a', 'b'] }), '1;secret', /expected 2 CSV fields, got 1: is the delimiter ","\?/)
  assert.throws(() => csv({ columns: ['a', 'a'] }), /option columns/)
})

test('xml keeps attributes, and text stays text', () => {
  const source = `\ufeff<?xml version="1.0" encoding="UTF-8"?>
    <order id="007" note="a &amp; b">
      <!-- R&D -->
      <line>007</line>
      <line unit="kg"> 1e3 </line>
      <name>&#201;omer &#x1F40E; &lt;&amp;lt;</name>
      <raw><![CDATA[&amp; & <b>]]></raw>
      <empty/>
    </order>\r\n`
  const line = ['007', { '#text': ' 1e3 ', '@_unit': 'kg' }]
  assert.deepEqual(xml()(utf8(source)), {
    order: { '@_id': '007', '@_note': 'a & b', line, name: 'Éomer 🐎 <&lt;', raw: '&amp; & <b>', empty: '' },
  })
  assert.deepEqual(xml()(Buffer.from('<?xml version="1.0" encoding="ISO-8859-1"?><a>É</a>', 'latin1')), { a: 'É' })
  assert.equal(xml()(utf8(`<a>${'&amp;'.repeat(50_000)}</a>`)).a, '&'.repeat(50_000))
})

test('xml refuses malformed documents, entities and deep nesting', async () => {
  for (const source of [
    '',
    'secret',
    '<secret>',
    '<a><secret></a>',
    '<a secret=1/>',
    '<a/><b/>',
    '<a/><a/>',
    '<a/>secret',
    '<a>1</a><secret>2</secret>',
  ]) {
    await assertRefused(xml(), source, /malformed XML/)
  }
  for (const source of ['<!DOCTYPE a [<!ENTITY e "secret">]><a>&e;</a>', '<a>&nbsp;</a>', '<a b="R&D"/>']) {
    await assertRefused(xml(), source, /none is expanded/)
  }
  const nested = (depth) => `${'<a>'.repeat(depth)}${'</a>'.repeat(depth)}`
  assert.ok(xml()(utf8(nested(100))).a)
  for (const depth of [101, 3000, 100_000]) await assertRefused(xml(), nested(depth), /nests over 100 deep/)
})
