// A stand-in for a consumer of @platformatic/kafka, whose stream the test fills.
import { EventEmitter } from 'node:events'
import { Readable } from 'node:stream'
import { traceConsumer } from 'kafka-otel'

export const streamMessage = (offset, headers = {}) => ({
  topic: 'orders',
  partition: 0,
  offset: BigInt(offset),
  timestamp: 1n,
  value: Buffer.from('v'),
  headers: new Map(Object.entries(headers)),
})

/** Gives the traced consumer and its stream. `push` on a flowing stream emits at once. */
export async function fakeStream(options, streamOptions) {
  const stream = new Readable({ objectMode: true, read() {}, ...streamOptions })
  const methods = { consume: async () => stream, listOffsets() {}, joinGroup() {}, close: async () => {} }
  const consumer = traceConsumer(Object.assign(new EventEmitter(), methods), options)
  await consumer.consume({ topics: ['orders'] })
  return { consumer, stream }
}
