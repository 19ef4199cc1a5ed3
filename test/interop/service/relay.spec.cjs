const { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } = require('@opentelemetry/sdk-trace-node')
const { DecodeError, enrich } = require('kafka-otel')
const { json } = require('kafka-otel/decoders')
const { avro } = require('kafka-otel/decoders/avro')
const relayOne = require('./relay.cjs')

test('the service relays a record in two spans, and a spy sees the send as it was written', async () => {
  const exporter = new InMemorySpanExporter()
  const provider = new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] })
  provider.register()
  let send
  const id = await relayOne(process.env.FROM, process.env.TO, (producer) => (send = jest.spyOn(producer, 'send')))
  await provider.forceFlush()
  const [sent, processed, ...others] = exporter.getFinishedSpans()
  expect([processed.name, sent.name, others]).toEqual([`process ${process.env.FROM}`, `send ${process.env.TO}`, []])
  expect(sent.parentSpanContext).toBe(processed.spanContext())
  expect(id).toBe(9007199254740993n)
  expect(send.mock.calls).toEqual([[{ topic: process.env.TO, messages: [{ value: '9007199254740993' }] }]])
}, 60_000)

test("bytes and errors are recognised inside Jest's sandbox", async () => {
  const record = { topic: 't', partition: 0, message: { key: null, value: new Uint8Array([2]), offset: '0' } }
  expect((await enrich(record, { decode: { value: avro('long') } })).value).toBe(1n)
  await expect(enrich(record, { decode: { value: json() } })).rejects.toBeInstanceOf(DecodeError)
})
