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
      ['/base/schemas/ids/7', 'Basic YTrDqQ==', 'x'],
      ['/schemas/ids/7', 'Bearer t', undefined],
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
    ['/schemas/guids/abababab-abab-abab-abab-abababababab', '/schemas/ids/9'],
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
