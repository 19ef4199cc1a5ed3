import type { ICustomPartitioner, ProducerConfig } from 'kafkajs'
import type { KafkaRecord } from '../../../payloads/record'
import { invoke } from '../../../support/call'
import type { Call, Method } from '../../../support/call'
import { shallowCopy } from '../../../support/shallow-copy'
import { isObject } from '../../../support/values'
import { CODECS } from '../adapter'
import type { ClientAdapter, Creation, LetterSender, Role } from '../adapter'
import type { Dialect, MessageCopier } from './dialect'
import { identityOf } from './identity'
import { KafkajsWatch, sessionTimeoutOf } from './membership'
import { givenRecord } from './records'
import { wrapClient } from './wrap'

const METHODS = { producer: ['send', 'sendBatch', 'transaction'], consumer: ['run', 'commitOffsets'] }

const dialect: Dialect = {
  identify: identityOf,
  watch: (consumer, health, creation) => new KafkajsWatch(consumer, health, creation),
  toleranceOf: (_, creation) => ({ ms: sessionTimeoutOf(creation), setting: 'sessionTimeout', losesPlace: true }),
  takesHeartbeats: true,
  sendsOneBatch: true,
  copier: (_, creation) => (hasPartitioner(creation?.config) ? copyForPartitioner : copyWithHeaders),
  dropsPendingSends: false,
}

export const kafkajs: ClientAdapter = {
  recognises: (role, client) => METHODS[role].some((name) => typeof Reflect.get(client, name) === 'function'),
  trace: (role, client, options, creation) => wrapClient(dialect, role, client, options, creation),
  make,
  recordOf: (given) => (isObject(given.message) ? givenRecord(given as unknown as KafkaRecord) : undefined),
  errorCodeOf: ({ name, type }) => (name === 'KafkaJSProtocolError' && typeof type === 'string' ? type : undefined),
  letterSenderFor,
}

export function letterSenderFor(sender: object): LetterSender | undefined {
  const client = sender as { send(request: object): unknown }
  if (typeof client.send !== 'function') return undefined
  return {
    send: ({ topic, ...message }, codec) =>
      client.send({ topic, messages: [message], ...(codec && { compression: CODECS.indexOf(codec) }) }),
  }
}

/** Sees the client's cluster being made, for its id, and keeps our copies from a partitioner of the application's. */
function make(role: Role, call: Call): { made: unknown; creation: Creation } | undefined {
  const [kafka, config] = [call.self as Record<symbol, Method>, call.args[0]]
  const keys = isObject(kafka) ? Object.getOwnPropertySymbols(kafka) : []
  const key = keys.find(({ description }) => description === 'private:Kafka:createCluster')
  if (key === undefined) return undefined
  const creation: Creation = { kafka, config }
  const createCluster = kafka[key]!
  Reflect.set(kafka, key, (...args: unknown[]) => (creation.cluster = Reflect.apply(createCluster, kafka, args)))
  try {
    const args = role === 'producer' && hasPartitioner(config) ? call.args.with(0, withOriginals(config)) : call.args
    return { made: invoke({ ...call, args }), creation }
  } finally {
    Reflect.set(kafka, key, createCluster)
  }
}

function hasPartitioner(config: unknown): config is Required<Pick<ProducerConfig, 'createPartitioner'>> {
  return isObject(config) && typeof config.createPartitioner === 'function'
}

const copyWithHeaders: MessageCopier = (message, traced) => {
  // kafkajs refuses such a message, and quotes it.
  if (message.value === undefined) return message
  const headers = traced()
  const copy = shallowCopy(message)
  if (message.headers !== undefined || Object.keys(headers).length > 0) copy.headers = headers
  return copy
}

const originals = new WeakMap<object, Parameters<MessageCopier>>()

const copyForPartitioner: MessageCopier = (...original) => {
  const copy = copyWithHeaders(...original)
  originals.set(copy, original)
  return copy
}

function withOriginals(config: { createPartitioner: ICustomPartitioner }): object {
  const createPartitioner: ICustomPartitioner = () => {
    const partitioner = (0, config.createPartitioner)()
    return (given) => {
      const original = originals.get(given.message)
      if (original === undefined) return partitioner(given)
      const partition = partitioner({ ...given, message: original[0] as typeof given.message })
      // What it wrote into the message is sent.
      Object.assign(given.message, copyWithHeaders(...original))
      return partition
    }
  }
  return Object.assign(shallowCopy(config), { createPartitioner })
}
