// Nothing is registered in this process until the last test.
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { metrics, trace } from '@opentelemetry/api'
import { TracerProvider } from '@opentelemetry/sdk-trace'
import { activeRecord, traceProducer } from 'kafka-otel'
import { deliver, fakeProducer, record, TRACEPARENT } from '../support/fakes.mjs'
import { recordMetrics } from '../support/metrics.mjs'

test('with no SDK trace headers are left alone, none is added, and consumed headers can be sent on', async () => {
  const client = fakeProducer()
  const messages = [{ value: 'v' }, { value: 'v', headers: { TraceParent: 'as it came', empty: null } }]
  for (const sent of [messages.slice(0, 1), messages]) {
    await deliver(record({ traceparent: TRACEPARENT }), () =>
      traceProducer(client).send({ topic: 'out', messages: sent }),
    )
  }
  assert.deepEqual(client.sent, [
    { value: 'v' },
    { value: 'v' },
    { value: 'v', headers: { TraceParent: 'as it came' } },
  ])
})

test('activeRecord works with no context manager, also across concurrent handlers', async () => {
  const records = [record({}), record({}, { offset: '8' })]
  const seen = await Promise.all(
    records.map((given) => deliver(given, () => new Promise(setImmediate).then(activeRecord))),
  )
  assert.deepEqual(seen, records)
})

test('providers that are registered after the wrap are used', async () => {
  const client = fakeProducer()
  const producer = traceProducer(client)
  const send = () => producer.send({ topic: 'out', messages: [{ value: 'v' }] })
  await send()
  const { meterProvider, collect } = recordMetrics()
  trace.setGlobalTracerProvider(new TracerProvider())
  metrics.setGlobalMeterProvider(meterProvider)
  await send()
  assert.deepEqual(
    client.sent.map(({ headers }) => headers?.traceparent.length),
    [undefined, 55],
  )
  assert.equal((await collect())['messaging.client.sent.messages'].dataPoints[0].value, 1)
})
