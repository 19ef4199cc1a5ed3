import assert from 'node:assert/strict'
import { test } from 'node:test'
import { enrich } from 'kafka-otel'
import { schemaRegistry } from 'kafka-otel/decoders/registry'
import { record } from '../support/fakes.mjs'
import { frame, stubRegistry } from '../support/registry.mjs'

const LONG = [200, { schema: '"long"' }]
const decoded = async (decoder, value, headers) =>
  (await enrich(record(headers, { value }), { decode: { value: decoder } })).value

test('a thousand records that ask at once make one request, with the login, under the base path', async (t) => {
  const { url, requests } = await stubRegistry(t, () => LONG)
  const decoder = schemaRegistry({
    url: `${url}/base/`,
    auth: { username: 'a', password: 'é' },
    headers: { tenant: 'x' },
  })
  const values = await Promise.all(Array.from({ length: 1000 }, () => decoded(decoder, frame(7, [2]))))
  await decoded(schemaRegistry({ url, auth: { token: 't' } }), frame(7, [2]))
  assert.deepEqual(new Set(values), new Set([1n]))
  assert.deepEqual(
    requests.map(({ url: path, headers }) => [path, headers.authorization, headers.tenant]),
    [
      ['/base/schemas/ids/7?subject=orders-value', 'Basic YTrDqQ==', 'x'],
      ['/schemas/ids/7?subject=orders-value', 'Bearer t', undefined],
    ],
  )
})

test('the id or the GUID may be in a prefix or in a header', async (t) => {
  const { url, requests } = await stubRegistry(t, () => LONG)
  const decoder = schemaRegistry({ url })
  const guid = Buffer.from(`01${'ab'.repeat(16)}`, 'hex')
  const payload = Buffer.from([4])
  for (const [value, id] of [[Buffer.concat([guid, payload])], [payload, guid], [payload, frame(9)]]) {
    assert.equal(await decoded(decoder, value, { __value_schema_id: id, __key_schema_id: frame(1) }), 2n)
  }
  assert.deepEqual(
    requests.map((request) => request.url),
    ['/schemas/guids/abababab-abab-abab-abab-abababababab', '/schemas/ids/9?subject=orders-value'],
  )
})

test('the cache is bounded, and keeps what is in use', async (t) => {
  const { url, requests } = await stubRegistry(t, () => [200, { schemaType: 'JSON', schema: '{}' }])
  const decoder = schemaRegistry({ url })
  for (let id = 2; id <= 1002; id += 50)
    await Promise.all([1, ...Array.from({ length: 50 }, (_, n) => id + n)].map((one) => decoder(frame(one, '0'))))
  await decoder(frame(2, '0'))
  assert.deepEqual(
    [1, 2].map((id) => requests.filter((request) => request.url === `/schemas/ids/${id}`).length),
    [1, 2],
  )
})

test('a failure is tried again and not remembered; an unknown id is asked for once', async (t) => {
  const answers = [[503], [500], [502], [503], LONG, [404, { error_code: 40403 }]]
  const { url, requests } = await stubRegistry(t, () => answers.shift())
  const decoder = schemaRegistry({ url })
  await assert.rejects(decoder(frame(1, [2])), { name: 'OutageError', message: /answered HTTP 502/ })
  assert.equal(await decoder(frame(1, [2])), 1n)
  for (let tries = 0; tries < 2; tries++)
    await assert.rejects(decoder(frame(2, [2])), { name: 'FormatError', message: /has no schemas\/ids\/2/ })
  assert.equal(requests.length, 6)
})

test('silence, a refused login and a wrong path are outages, and no message has the password', async (t) => {
  for (const [answer, message] of [
    [new Promise(() => {}), /cannot reach.*timeout/],
    [[401], /Check the login/],
    [[404, {}], /Check the URL/],
  ]) {
    const { url } = await stubRegistry(t, () => answer)
    const error = await schemaRegistry({ url: url.replace('//', '//me:secret@'), timeoutMs: 100 })(frame(1)).catch(
      (thrown) => thrown,
    )
    assert.deepEqual(
      [error.name, message.test(error.message), /secret/.test(error.message)],
      ['OutageError', true, false],
      error.message,
    )
  }
  assert.throws(() => schemaRegistry({ url: 'me:secret@registry' }), /url must be an http:\/\/ or https:\/\/ URL$/)
})

/** Answers with `schemas` by path and query, as a registry with contexts and soft deletion does. */
async function decoderOf(t, schemas) {
  const { url } = await stubRegistry(t, (path) => (schemas[path] ? [200, schemas[path]] : [404, { error_code: 40403 }]))
  return schemaRegistry({ url })
}
const proto = (text, references) => ({ schemaType: 'PROTOBUF', schema: `syntax = "proto3"; ${text}`, references })

test("a schema is looked up in its subject's context, with references that were deleted softly", async (t) => {
  const decoder = await decoderOf(t, {
    '/schemas/ids/1': { schema: '"string"' },
    '/schemas/ids/1?subject=orders-value': {
      subject: ':.eu:orders-value',
      schema: '"Id"',
      references: [{ name: 'Id', subject: 'id', version: 1 }],
    },
    '/subjects/%3A.eu%3Aid/versions/1?deleted=true': {
      schema: '{"type":"record","name":"Id","fields":[{"name":"n","type":"int"}]}',
    },
    '/schemas/ids/2': { schema: '"int"' },
  })
  assert.deepEqual(
    [{ ...(await decoded(decoder, frame(1, [4]))) }, await decoded(decoder, frame(2, [4]))],
    [{ n: 2 }, 2],
  )
})

test("plain bytes, generated maps, public imports and built-in files are read as Confluent's serializers mean them", async (t) => {
  const types =
    'calendar_period:CalendarPeriod color:Color date:Date datetime:DateTime dayofweek:DayOfWeek decimal:Decimal expr:Expr fraction:Fraction interval:Interval latlng:LatLng money:Money month:Month phone_number:PhoneNumber postal_address:PostalAddress quaternion:Quaternion timeofday:TimeOfDay'
      .split(' ')
      .map((pair) => `google/type/${pair}`)
      .concat('google/protobuf/api:Api', 'google/protobuf/type:Type', 'google/protobuf/descriptor:FileOptions')
      .map((pair) => pair.split(':'))
  const fields = types.map(([file, name], n) => `${file.split('/', 2).join('.')}.${name} f${n + 1} = ${n + 1};`)
  const decoder = await decoderOf(t, {
    '/schemas/ids/1': { schema: '"bytes"' },
    '/schemas/ids/2': proto(
      'message A { repeated TagsEntry tags = 1; message TagsEntry { option map_entry = true; string key = 1; int32 value = 2; } }',
    ),
    '/schemas/ids/3': proto('import public "b.proto";', [{ name: 'b.proto', subject: 'b', version: 1 }]),
    '/subjects/b/versions/1?deleted=true': proto('package p; message B { int32 n = 1; }'),
    '/schemas/ids/4': proto(
      `import "confluent/meta.proto"; ${types.map(([file]) => `import "${file}.proto";`).join(' ')} message C { ${fields.join(' ')} }`,
    ),
  })
  for (const length of [0, 1, 64, 20_000])
    assert.deepEqual(await decoded(decoder, frame(1, Buffer.alloc(length, 9))), Buffer.alloc(length, 9))
  assert.deepEqual(await decoded(decoder, frame(2, [0, 10, 5, 10, 1], 'a', [16, 7])), { tags: { a: 7 } })
  assert.deepEqual(await decoded(decoder, frame(3, [0, 8, 7])), { n: 7 })
  const { f5, f6 } = await decoded(decoder, frame(4, [0, 40, 2, 50, 5, 10, 3], '1.5'))
  assert.deepEqual([f5, f6], ['TUESDAY', { value: '1.5' }])
})

test('google.protobuf.Value has the field names of its .proto file', async (t) => {
  const decoder = await decoderOf(t, {
    '/schemas/ids/1': proto('import "google/protobuf/struct.proto"; message A { google.protobuf.Value v = 1; }'),
  })
  assert.deepEqual(await decoded(decoder, frame(1, [0, 10, 12, 42, 10, 10, 8, 10, 1], 'k', [18, 3, 26, 1], 'a')), {
    v: { struct_value: { fields: { k: { string_value: 'a' } } } },
  })
})

test('a mistyped login is refused without being repeated, and a bare % in a password is itself', async (t) => {
  const { url, requests } = await stubRegistry(t, () => LONG)
  for (const options of [
    ...['/', '#', '?'].map((mark) => ({ url: `${url}${mark}secret@127.0.0.1` })),
    { url, headers: { 'Authorization: Bearer secret': '' } },
    { url, auth: 'me:secret' },
    'http://me:secret@127.0.0.1',
  ]) {
    assert.throws(
      () => schemaRegistry(options),
      ({ message }) => message.startsWith('kafka-otel: ') && !message.includes('secret'),
    )
  }
  await decoded(schemaRegistry({ url: url.replace('//', '//me:5%x%2F@') }), frame(1, [2]))
  assert.equal(requests[0].headers.authorization, `Basic ${btoa('me:5%x/')}`)
})

test("another registry's frame is named, and never read with the wrong schema", async (t) => {
  const decoder = await decoderOf(t, { '/schemas/ids/1': { schema: '"int"' } })
  for (const [value, headers, name] of [
    [frame(0, [0, 0, 0, 1, 2]), {}, /Apicurio's own frame/],
    [frame(1, [2]), { 'apicurio.value.globalId': Buffer.alloc(8) }, /Apicurio's own format/],
    [frame(1, [2]), { 'content-type': 'avro/binary+abc' }, /Azure/],
  ])
    await assert.rejects(decoded(decoder, value, headers), { message: name })
})
