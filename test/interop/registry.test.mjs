// A real Apicurio holds the schemas, and Confluent's serializers judge the framing.
import assert from 'node:assert/strict'
import { after, test } from 'node:test'
import { create, createFileRegistry, createMutableRegistry } from '@bufbuild/protobuf'
import { FileDescriptorProtoSchema } from '@bufbuild/protobuf/wkt'
import confluent from '@confluentinc/schemaregistry'
import { schemaRegistry } from 'kafka-otel/decoders/registry'
import protobuf from 'protobufjs'
import { startApicurio } from '../../scripts/services/apicurio.mjs'
import { createTopic, produce } from '../support/broker.mjs'
import { command } from '../support/command.mjs'
import { frame, stubRegistry } from '../support/registry.mjs'

const { AvroSerializer, JsonSerializer, ProtobufSerializer, SchemaRegistryClient, SerdeType } = confluent
const { url, stop } = await startApicurio()
after(stop)
const decode = schemaRegistry({ url, logicalTypes: true })

async function register(subject, schemaType, schema, references = []) {
  const body = JSON.stringify({
    schemaType,
    schema: typeof schema === 'string' ? schema : JSON.stringify(schema),
    references,
  })
  const headers = { 'content-type': 'application/vnd.schemaregistry.v1+json' }
  const answer = await (await fetch(`${url}/subjects/${subject}/versions`, { method: 'POST', headers, body })).json()
  assert.ok(answer.id, JSON.stringify(answer))
  return answer.id
}

test('Avro with a reference and a 64-bit value, as a decoder and in the command', async () => {
  const amount = { type: 'bytes', logicalType: 'decimal', precision: 9, scale: 2 }
  await register('money', 'AVRO', { type: 'record', name: 'shop.Money', fields: [{ name: 'amount', type: amount }] })
  const order = {
    type: 'record',
    name: 'shop.Order',
    fields: [
      { name: 'id', type: 'long' },
      { name: 'total', type: 'shop.Money' },
    ],
  }
  const id = await register('order', 'AVRO', order, [{ name: 'shop.Money', subject: 'money', version: 1 }])
  const value = frame(id, Buffer.from('feffffffffffffffff01040be9', 'hex'))
  assert.deepEqual(structuredClone(await decode(value)), { id: 2n ** 63n - 1n, total: { amount: '30.49' } })

  const topic = await createTopic()
  await produce(topic, [{ value }, { value: frame(9999, [0]) }])
  const flags = ['read', topic, '--value-format', 'registry', '--logical-types', '--registry']
  const [first, unknown] = (await command([...flags, url])).stdout.split('\n')
  assert.match(first, /"value":\{"id":9223372036854775807,"total":\{"amount":"30.49"\}\}/)
  assert.match(JSON.parse(unknown).errors.value, /the registry has no schemas\/ids\/9999/)
  const wrongPath = await command([...flags, new URL(url).origin])
  assert.deepEqual([wrongPath.code, wrongPath.stdout], [2, ''])
})

test('Protobuf with an import, nested messages, maps and 64-bit values', async () => {
  const shared = 'syntax = "proto3"; package shop; message Money { sint64 cents = 1; }'
  const main = `syntax = "proto3"; package shop; import "money.proto"; import "google/protobuf/timestamp.proto";
    enum State { NEW = 0; PAID = 1; }
    message First { string name = 1; }
    message Order {
      enum Kind { PLAIN = 0; }
      message Line { uint64 item_id = 1; Money price = 2; State state = 3; map<int64, bytes> notes = 4; google.protobuf.Timestamp at = 5; oneof by { string user = 6; } }
    }`
  await register('money-proto', 'PROTOBUF', shared)
  const id = await register('order-proto', 'PROTOBUF', main, [
    { name: 'money.proto', subject: 'money-proto', version: 1 },
  ])
  const root = protobuf.Root.fromJSON(protobuf.common.get('google/protobuf/timestamp.proto'))
  for (const text of [shared, main]) protobuf.parse(text, root, { keepCase: true })
  const Line = root.lookupType('Line')
  const given = {
    item_id: '18446744073709551615',
    price: { cents: '-9007199254740993' },
    state: 'PAID',
    notes: { '-5': Buffer.from('x') },
  }
  assert.deepEqual(await decode(frame(id, [4, 2, 0], Line.encode(Line.fromObject(given)).finish())), {
    item_id: 2n ** 64n - 1n,
    price: { cents: -9007199254740993n },
    state: 'PAID',
    notes: { '-5': Buffer.from('x') },
    at: null,
  })
  assert.deepEqual(await decode(frame(id, [0, 0x0a, 1, 0x61])), { name: 'a' })
  await assert.rejects(decode(frame(id, [2, 4])), /no message at the indexes 2/)
})

test('JSON Schema, with an exact integer', async () => {
  const id = await register('order-json', 'JSON', {
    $schema: 'http://json-schema.org/draft-07/schema#',
    type: 'object',
  })
  assert.deepEqual(await decode(frame(id, '{"id":9007199254740993}')), { id: 9007199254740993n })
})

test("what Confluent's serializers frame is read, with the id in a prefix or in a header", async (t) => {
  const field = (name) => ({ name, jsonName: name, number: 1, type: 9, label: 1 })
  const messageType = [
    { name: 'First', field: [field('a')] },
    { name: 'Second', field: [field('b')], nestedType: [{ name: 'Inner', field: [field('c')] }] },
  ]
  const files = createFileRegistry(
    create(FileDescriptorProtoSchema, { name: 'f.proto', package: 'p', syntax: 'proto3', messageType }),
    () => undefined,
  )
  const proto =
    'syntax = "proto3"; package p; message First { string a = 1; } message Second { string b = 1; message Inner { string c = 1; } }'
  const avro = { type: 'record', name: 'R', fields: [{ name: 'a', type: 'string' }] }
  const cases = [
    [AvroSerializer, { schemaType: 'AVRO', schema: JSON.stringify(avro) }, { a: 'x' }],
    [JsonSerializer, { schemaType: 'JSON', schema: '{"type":"object"}' }, { a: 'x' }],
    ...[
      ['p.First', { a: 'x' }],
      ['p.Second', { b: 'x' }],
      ['p.Second.Inner', { c: 'x' }],
    ].map(([name, value]) => [
      ProtobufSerializer,
      { schemaType: 'PROTOBUF', schema: proto },
      value,
      files.getMessage(name),
    ]),
  ]
  for (const [Serializer, stored, value, type] of cases) {
    // Apicurio has no route for a GUID, which is what goes into a header.
    const decoder = schemaRegistry(await stubRegistry(t, () => [200, stored]).then((stub) => ({ url: stub.url })))
    for (const schemaIdSerializer of [undefined, confluent.HeaderSchemaIdSerializer]) {
      const client = SchemaRegistryClient.newClient({ baseURLs: ['mock://'] })
      if (!type) await client.register('t-value', stored, false)
      const config = type
        ? { autoRegisterSchemas: true, registry: createMutableRegistry(files) }
        : { useLatestVersion: true }
      const headers = {}
      const bytes = await new Serializer(client, SerdeType.VALUE, { ...config, schemaIdSerializer }).serialize(
        't',
        type ? create(type, value) : value,
        headers,
      )
      assert.equal('__value_schema_id' in headers, schemaIdSerializer !== undefined)
      assert.deepEqual({ ...(await decoder(bytes, { part: 'value', record: { message: { headers } } })) }, value)
    }
  }
})
