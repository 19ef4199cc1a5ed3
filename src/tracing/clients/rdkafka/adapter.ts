// node-rdkafka's API, which Confluent's package has too.
import type { Readable, Writable } from 'node:stream'
import { isObject, toBuffer } from '../../../support/values'
import type { ClientAdapter, LetterSender, Role } from '../adapter'
import { isEmitterWith, traceInPlace } from '../shared/in-place'
import { autocommitOf } from './autocommit'
import { followReadStream, traceConsumer } from './consumer'
import { identityOf, learnClusterId } from './identity'
import type { RdkafkaConsumer } from './lag-source'
import { followWriteStream, traceProducer } from './producer'
import { checkAcks, headerList, LARGE_LETTER_ADVICE, rdkafkaRecord } from './records'

const METHODS = { producer: ['produce', 'setPollInterval'], consumer: ['consume', 'commitMessage'] }

/** The error of a delivery report of node-rdkafka has librdkafka's words in lower case, and no code. These are common. */
const REPORTED = new Map<unknown, string>([
  ['message size too large', 'MSG_SIZE_TOO_LARGE'],
  ['unknown topic or partition', 'UNKNOWN_TOPIC_OR_PART'],
  ['topic authorization failed', 'TOPIC_AUTHORIZATION_FAILED'],
  ['message timed out', '_MSG_TIMED_OUT'],
])

export const rdkafka: ClientAdapter = {
  recognises: (role, given) => isEmitterWith(clientOf(role, given), ...METHODS[role]),
  trace(role, given, options) {
    const client = clientOf(role, given) as RdkafkaConsumer
    traceInPlace(client, options, identityOf(client), (traced) => {
      if (role === 'producer') traceProducer(client, traced)
      else traceConsumer(client, traced)
      if (client.isConnected?.()) learnClusterId(client, traced.identity)
    })
    if (client !== given && role === 'producer') followWriteStream(client, given as Writable)
    if (client !== given && role === 'consumer') followReadStream(client, given as Readable)
    return given
  },
  recordOf: rdkafkaRecord,
  autocommitOf,
  errorCodeOf({ code, constructor, message }) {
    if (code === -1 && REPORTED.has(message)) return REPORTED.get(message)
    // The errors have a number, and their class has the names.
    const names: unknown = typeof code === 'number' && constructor && Reflect.get(constructor, 'codes')
    const name = isObject(names) ? Object.keys(names).find((candidate) => names[candidate] === code) : undefined
    return name?.startsWith('ERR_') && name !== 'ERR_UNKNOWN' ? name.slice('ERR_'.length) : undefined
  },
  letterSenderFor,
}

/** A stream has its client as a property. */
function clientOf(role: Role, given: object): object {
  const client: unknown = (role === 'producer' ? 'write' : 'read') in given ? Reflect.get(given, role) : undefined
  return isObject(client) ? client : given
}

/** Only `HighLevelProducer` tells when a record has arrived. */
function letterSenderFor(sender: object): LetterSender | undefined {
  if (!('_oldProduce' in sender)) return undefined
  const asItIs = { value: { apply: (bytes: unknown) => bytes } }
  const producer = Object.create(sender, { keySerializer: asItIs, valueSerializer: asItIs })
  return {
    check: () => checkAcks(sender),
    // node-rdkafka writes a value as a C string of UTF-8. Confluent's package, which has clusterId(), keeps bytes.
    canWrite: (value) => 'clusterId' in sender || (!value.includes(0) && toBuffer(String(value)).equals(value)),
    largeLetterAdvice: LARGE_LETTER_ADVICE,
    send: ({ topic, key, value, headers }) =>
      new Promise((resolve, reject) => {
        const done = (error: unknown): void => (error ? reject(error) : resolve(undefined))
        producer.produce(topic, null, value, key, undefined, headerList(headers), done)
      }),
  }
}
