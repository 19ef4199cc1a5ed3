// A handler's unit tests need no broker and no exporter. Run them with: node --import tsx examples/handler-test.mts
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { context, trace } from '@opentelemetry/api'
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks'
import { TracerProvider } from '@opentelemetry/sdk-trace'
import type { EachMessageHandler, Producer, ProducerRecord } from 'kafkajs'
import { DecodeError, eachEvent, traceProducer, withRecordSpan } from 'kafka-otel'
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

test("an invoice stays in its order's trace", async () => {
  context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable())
  trace.setGlobalTracerProvider(new TracerProvider())
  const sent: ProducerRecord[] = []
  const send: Producer['send'] = async (record) => (sent.push(record), [])
  const producer = traceProducer({ send } as Producer)
  const bill: EachMessageHandler = async ({ message }) => {
    await producer.send({ topic: 'invoices', messages: [{ value: message.value }] })
  }

  const traceId = '0af7651916cd43dd8448eb211c80319c'
  const order = testRecord({ value: { id: 17 }, headers: { traceparent: `00-${traceId}-b7ad6b7169203331-01` } })
  await withRecordSpan(order, () => bill(order))
  assert.match(String(sent[0]?.messages[0]?.headers?.traceparent), new RegExp(traceId))
})
