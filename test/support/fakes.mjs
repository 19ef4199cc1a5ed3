// Stand-ins with no I/O, for faults and for what a broker has no part in.
import { traceConsumer } from 'kafka-otel'

export const TRACE_ID = '5c1e9a7d03b84f26a1d0c7e4b9f3826d'
export const PARENT_ID = '7e21c4a9d05b3f68'
export const TRACEPARENT = `00-${TRACE_ID}-${PARENT_ID}-01`
export const SEED = { seed: 20261224 }

/** A distinct valid traceparent for each whole number from 1. */
export function traceparent(n, flags = '01') {
  return `00-${n.toString(16).padStart(32, '0')}-${n.toString(16).padStart(16, '0')}-${flags}`
}

export function message(headers, more) {
  return { key: Buffer.from('k'), value: Buffer.from('v'), offset: '7', timestamp: '1700000000000', headers, ...more }
}

export function record(headers, more) {
  return { topic: 'orders', partition: 2, message: message(headers, more) }
}

export function batchOf(headersList) {
  const messages = headersList.map((headers, offset) => message(headers, { offset: String(offset) }))
  return { topic: 'orders', partition: 2, messages }
}

/** Keeps each message that it is sent in `sent`. */
export function fakeProducer() {
  const sent = []
  const sends = {
    async send({ topic, messages }) {
      sent.push(...messages)
      return [{ topicName: topic, partition: 3, errorCode: 0, baseOffset: '41' }]
    },
    async sendBatch({ topicMessages }) {
      sent.push(...topicMessages.flatMap(({ messages }) => messages))
      return []
    },
  }
  const done = async () => {}
  const transaction = async () => ({ ...sends, sendOffsets: done, commit: done, abort: done })
  return { ...sends, transaction, disconnect: done, sent }
}

/** The config that a wrapped consumer passes on to its client: call its handlers to deliver. */
export function tracedHandlers(config, options) {
  return traceConsumer({ run: (traced) => traced }, options).run(config)
}

export const deliver = (payload, eachMessage, options) => tracedHandlers({ eachMessage }, options).eachMessage(payload)
export const deliverBatch = (batch, eachBatch, options) => tracedHandlers({ eachBatch }, options).eachBatch({ batch })
