import { randomBytes } from 'node:crypto'

const TRACESTATE = 'vendor=t61rcWkgMzE,other=00f067aa'
const BATCH_CONTEXT = { timestampType: 0, partitionLeaderEpoch: 0 }

/** A record with a key, a content type, its own traceparent and a two-member tracestate. */
export function outgoing(n, sampled) {
  const ids = randomBytes(24).toString('hex')
  const traceparent = `00-${ids.slice(0, 32)}-${ids.slice(32)}-${sampled ? '01' : '00'}`
  return {
    key: `customer-${n % 1000}`,
    value: `{"id":${n},"data":"Éomer","timestamp":"2022-07-23T18:29:12.446820Z"}`,
    headers: { 'content-type': 'application/json', traceparent, tracestate: TRACESTATE },
  }
}

/** The same record as kafkajs hands it to a consumer. */
export function incoming(n, sampled) {
  const { key, value, headers } = outgoing(n, sampled)
  return {
    magicByte: 2,
    attributes: 0,
    timestamp: String(Date.now()),
    offset: String(1_000_000 + n),
    key: Buffer.from(key),
    value: Buffer.from(value),
    headers: Object.fromEntries(Object.entries(headers).map(([name, text]) => [name, Buffer.from(text)])),
    isControlRecord: false,
    batchContext: BATCH_CONTEXT,
  }
}

/** A client that does no I/O. It tells its identity as kafkajs does, so spans get all their attributes. */
export function idleClient() {
  const request = { payload: { clientId: 'bench', broker: 'broker-1:9092', apiName: 'Metadata', duration: 1 } }
  const on = (name, listener) => void (name === 'request' && listener(request))
  const events = { REQUEST: 'request' }
  const acknowledged = [{ topicName: 'orders', partition: 0, errorCode: 0, baseOffset: '1000000' }]
  const send = async () => acknowledged
  return {
    producer: () => ({ events, on, send, sendBatch: send, transaction: send }),
    consumer: () => ({ events, on, run: (config) => config }),
  }
}
