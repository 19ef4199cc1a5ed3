import assert from 'node:assert/strict'
import { test } from 'node:test'
import avsc from 'avsc'
import fc from 'fast-check'
import { enrich } from 'kafka-otel'
import { boolean, double, float, int, json, long, short, stringifyJson, text, uuid } from 'kafka-otel/decoders'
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
  await assertRefused(csv({ columns: ['a', 'b', 'c'] }), '1,secret,2,3', /got 4: is the delimiter/)
  await assertRefused(csv({ columns: ['a', 'b'] }), '1:secret', /expected 2 CSV fields, got 1: is the delimiter ","\?/)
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

test('windows-1252 has its own characters, as text and as XML that declares it', () => {
  const bytes = hex('803520936894')
  assert.equal(text('windows-1252')(bytes), '€5 “h”')
  assert.deepEqual(
    xml()(Buffer.concat([utf8('<?xml version="1.0" encoding="windows-1252"?><a>'), bytes, utf8('</a>')])),
    { a: '€5 “h”' },
  )
})

test('text in another encoding is an error, until a byte-order mark or the option names the encoding', async () => {
  const wide = (source) => Buffer.from(source, 'utf16le')
  const encoders = {
    'utf-16le': wide,
    'utf-16be': (source) => wide(source).swap16(),
    'windows-1252': (source) => Buffer.from(source, 'latin1'),
  }
  for (const [decoder, source, value] of [
    [csv, '7,É', ['7', 'É']],
    [json, '{"a":"É"}', { a: 'É' }],
    [xml, '<a>É</a>', { a: 'É' }],
  ]) {
    for (const [encoding, encode] of Object.entries(encoders)) {
      await assertRefused(decoder(), encode(source), /not valid UTF-8/)
      assert.deepEqual(decoder({ encoding })(encode(source)), value)
      for (const marked of [utf8, wide]) assert.deepEqual(decoder({ encoding })(marked(`\ufeff${source}`)), value)
    }
    assert.throws(() => decoder({ encoding: 'klingon' }), /must name a text encoding/)
  }
  for (const bytes of [wide('7,a,b'), wide('7,a,b').swap16(), wide('Привет,мир'), hex('fffe000037000000')])
    await assertRefused(csv(), bytes, /UTF-32.*UTF-16.*set encoding/)
  assert.deepEqual(csv({ encoding: 'utf-8' })(utf8('a\0,b')), ['a\0', 'b'])
})

test('csv takes a quote inside a field for data, and still refuses text after a closing quote', async () => {
  assert.deepEqual(csv()(utf8('7,24" screen,"a ""b"", c","""x",2')), ['7', '24" screen', 'a "b", c', '"x', '2'])
  for (const source of ['"a"secret,2', '24" screen,"a"secret'])
    await assertRefused(csv(), source, /CSV_INVALID_CLOSING_QUOTE/)
})

test('csv refuses a row that seems to have another delimiter, unless one is named', async () => {
  const chair = '17;Blue chair;Oslo;1234,50;2025-03-04'
  const others = [chair, chair.replaceAll(';', '; '), '1,5;2,5;3,5\n', 'Doe, Jo;7', '7;"a, b";2', '"a";"b"', '7;a,b;c']
  for (const source of [...others, 'secret\t1,5', 'a|b|c'])
    await assertRefused(csv(), source, /seems to be separated by .*set delimiter/)
  await assertRefused(csv({ columns: ['id', 'price'] }), '17;1234,50', /set delimiter/)
  assert.equal(csv({ delimiter: ';' })(utf8(chair)).length, 5)
  for (const source of ['a;b,c', '17,Blue chair; oak,Oslo', '17,red;green;blue', '1,2,3;4', '7, a; b', 'plain'])
    assert.deepEqual(csv()(utf8(source)), source.split(','))
  assert.deepEqual(csv()(utf8('"a;b;c;d",1')), ['a;b;c;d', '1'])
  assert.deepEqual(csv({ delimiter: ',' })(utf8('a;b')), ['a;b'])
  assert.deepEqual(csv({ columns: ['tags', 'n'] })(utf8('a;b;c,1')), { tags: 'a;b;c', n: '1' })
})

test('xml reads any well-formed document, with its own names and no effect on prototypes', () => {
  const names = ['toString', 'constructor', '__proto__', 'hasOwnProperty', 'prototype', 'é-1.x:y']
  const source = `<r __proto__="a">${names.map((name) => `<${name}><polluted>1</polluted></${name}>`).join('')}</r>`
  assert.deepEqual(Object.entries(xml()(utf8(source)).r), [
    ...names.map((name) => [name, { polluted: '1' }]),
    ['@___proto__', 'a'],
  ])
  assert.equal({}.polluted, undefined)
  const prolog =
    '<?xml version="1.0"?><!DOCTYPE a SYSTEM "a.dtd?x&y" [<!ELEMENT a ANY><!-- ]> --><!ENTITY unused "x">]>'
  assert.deepEqual(xml()(utf8(`${prolog}<a b='">'\n>x<?pi </a> ?>y</a\n><!-- end -->`)), {
    a: { '#text': 'xy', '@_b': '">' },
  })
})

test('stringifyJson writes what json reads', () => {
  const source = '{"id":9007199254740993,"list":[-18446744073709551615,-0,1.5,"1",null],"__proto__":{}}'
  assert.equal(stringifyJson(json()(utf8(source))), source)
  assert.equal(
    stringifyJson({ at: new Date(0), gone: undefined, n: 1n }, 1),
    '{\n "at": "1970-01-01T00:00:00.000Z",\n "n": 1\n}',
  )
})

test('json is no more lenient beside a 64-bit integer', () => {
  for (const source of ['{9007199254740993:1}', '[09007199254740993]', '[9007199254740993.]', '[9007199254740993 1]']) {
    assert.throws(() => json()(utf8(source)), SyntaxError)
  }
})

const ORDER = {
  type: 'record',
  name: 'Order',
  fields: ['long', 'long', 'int', 'string', 'string'].map((type, n) => ({ name: `f${n}`, type })),
}
const order = (last) => avsc.Type.forSchema(ORDER).toBuffer({ f0: 1, f1: 2, f2: 3, f3: 'a', f4: last })

test('avro refuses a frame that strict reading gives away, and one that reads both ways', async () => {
  const framed = (datum) => Buffer.concat([hex('0000000032'), datum])
  const invalid = avsc.Type.forSchema(ORDER).toBuffer({ f0: 100, f1: 2, f2: 3, f3: 'a', f4: 'x'.repeat(18) })
  await assertRefused(
    avro(ORDER),
    framed(invalid),
    /not valid UTF-8; it starts like a Schema Registry frame \(schema id 50\)/,
  )
  await assertRefused(avro(ORDER), Buffer.concat([hex('0300'), Buffer.alloc(16, 0xab), order('x')]), /AWS Glue frame/)
  const ambiguous = framed(order('x'.repeat(19)))
  assert.deepEqual(
    [avro(ORDER, { framed: false })(ambiguous).f0, avro(ORDER, { framed: true })(ambiguous).f0],
    [0n, 1n],
  )
  assert.equal(avro(ORDER)(hex('0000000000')).f0, 0n)
  await assertRefused(avro(ORDER), ambiguous, /both as a bare Avro datum.*framed: true or false/)
  await assertRefused(avro(ORDER, { framed: true }), order('x'), /not in a schema registry's frame/)
})

test('an Avro schema may have comments, and other text is named as not JSON without being repeated', () => {
  const schema = '{"type":"enum", // the kind\n"name":"E","doc":"http://a/*\\"","symbols":["A"] /* one */}'
  for (const opening of ['/* Licence,\r\n "quoted */\n', '\ufeff// Licence\r\n'])
    assert.equal(avro(opening + schema)(hex('00')), 'A')
  assert.throws(
    () => avro(`# Licence\n${schema}`),
    ({ message }) => /JSON/.test(message) && !message.includes('symbols'),
  )
})

test('avro reads every long exactly, and any bare datum as avsc does', () => {
  const zigzag = (value) => {
    const bytes = []
    for (let rest = BigInt.asUintN(64, (value << 1n) ^ (value >> 63n)); ; rest >>= 7n) {
      if (rest < 0x80n) return Buffer.from([...bytes, Number(rest)])
      bytes.push(Number(rest & 0x7fn) | 0x80)
    }
  }
  const longs = fc
    .tuple(fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n), fc.nat(63))
    .map(([value, shift]) => value >> BigInt(shift))
  fc.assert(
    fc.property(longs, (value) => avro('long', { framed: false })(zigzag(value)) === value),
    { ...SEED, numRuns: 500 },
  )
  const schema = { type: 'map', values: { type: 'array', items: ['null', 'boolean', 'int', 'string'] } }
  const item = fc.oneof(
    fc.constant(null),
    fc.boolean(),
    fc.integer(),
    fc.string({ unit: 'grapheme' }),
    fc.constant('\ufffd'),
  )
  const maps = fc.dictionary(fc.string(), fc.array(item), { noNullPrototype: true })
  fc.assert(
    fc.property(maps, (value) =>
      assert.deepEqual(avro(schema, { framed: false })(avsc.Type.forSchema(schema).toBuffer(value)), value),
    ),
    SEED,
  )
})

test('avro takes no notice of defaults, and refuses text that is not UTF-8 in a value or a key', async () => {
  const fields =
    '[{"name":"a","type":["string","null"],"default":null},{"name":"b","type":"long","default":9223372036854775807}]'
  assert.deepEqual({ ...avro(`{"type":"record","name":"R","fields":${fields}}`)(hex('0204')) }, { a: null, b: 2n })
  await assertRefused(avro('string'), hex('02ff'), /not valid UTF-8/)
  await assertRefused(avro({ type: 'map', values: 'null' }), hex('0202ff00'), /not valid UTF-8/)
  await assertRefused(avro('int'), hex('8080808010'), /do not match/)
})

test('with logicalTypes, avro gives decimals, dates and times as exact text', () => {
  const decimal = { type: 'bytes', logicalType: 'decimal', precision: 9, scale: 2 }
  const of = (type, logicalType, more) => ({ type, logicalType, ...more })
  const long = (value) => avsc.Type.forSchema('long').toBuffer(value).toString('hex')
  const price = of('fixed', 'decimal', { name: 'Price', size: 2, precision: 4, scale: 3 })
  for (const [schema, bytes, expected] of [
    [decimal, '040be9', '30.49'],
    [['null', decimal], '0202fb', '-0.05'],
    [
      {
        type: 'array',
        items: {
          type: 'record',
          name: 'R',
          fields: [
            { name: 'a', type: price },
            { name: 'b', type: 'Price' },
          ],
        },
      },
      '020001ffff00',
      [{ a: '0.001', b: '-0.001' }],
    ],
    [of('int', 'date'), long(-1), '1969-12-31'],
    [of('int', 'time-millis'), long(45_296_007), '12:34:56.007'],
    [of('long', 'time-micros'), long(1), '00:00:00.000001'],
    [of('long', 'timestamp-millis'), long(-1), '1969-12-31T23:59:59.999Z'],
    [of('long', 'timestamp-millis'), 'feffffffffffffffff01', '+292278994-08-17T07:12:55.807Z'],
    [of('long', 'timestamp-micros'), long(1658600952446820), '2022-07-23T18:29:12.446820Z'],
    [of('long', 'local-timestamp-nanos'), long(1), '1970-01-01T00:00:00.000000001'],
    [of('fixed', 'duration', { name: 'D', size: 12 }), '0100000002000000bc0b0000', 'P1M2DT3.004S'],
    [of('long', 'unheard-of'), '02', 1n],
  ]) {
    assert.deepEqual(structuredClone(avro(schema, { logicalTypes: true })(hex(bytes))), expected)
  }
  assert.deepEqual(avro(decimal)(hex('040be9')), hex('0be9'))
})

test('a payload with more values than the limit is refused, with the limit', async () => {
  const count = 2 ** 21 + 1
  const longs = Buffer.concat([avsc.Type.forSchema('int').toBuffer(count), Buffer.alloc(count + 1)])
  await assertRefused(avro({ type: 'array', items: 'long' }), longs, /over 2097152 values/)
  await assertRefused(json(), `[${'[],'.repeat(count)}1]`, /over 2097152 objects and arrays/)
  await assertRefused(csv(), ','.repeat(count), /over 1048576 delimiters/)
})

test('csv refuses a backslash and a t for a delimiter, and takes a tab', () => {
  assert.throws(() => csv({ delimiter: '\\t' }), /delimiter.*not a backslash and a t/)
  assert.deepEqual(csv({ delimiter: '\t' })(utf8('a\tb')), ['a', 'b'])
})
