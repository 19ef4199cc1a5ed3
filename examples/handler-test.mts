// A handler's unit tests need no broker and no SDK. Run them with: node --import tsx examples/handler-test.mts
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { DecodeError, eachEvent } from 'kafka-otel'
import { json } from 'kafka-otel/decoders'
import { testRecord } from 'kafka-otel/testing'

const shipped: string[] = []
const handle = eachEvent(({ value, headers }) => shipped.push(`${value?.id} for ${headers.text('tenant')}`), {
  decode: { value: json<{ id: number }>() },
})

test('an order is shipped for its tenant', async () => {
  await handle(testRecord({ topic: 'orders', value: { id: 17 }, headers: { tenant: 'north' } }))
  assert.deepEqual(shipped, ['17 for north'])
})

test('an order that is not JSON is refused', async () => {
  await assert.rejects(handle(testRecord({ value: '{' })), DecodeError)
})
