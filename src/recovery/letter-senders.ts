// Sends one dead letter through the producer of any client, and resolves once a broker has it.
import { formFor, serialized, serializersOf } from '../clients/platformatic/serializers'
import type { Serializer } from '../clients/platformatic/serializers'
import type { OutgoingHeaders } from '../model/record'
import { stringifyJson } from '../decoders/exact-json'
import { isBytes, isObject, toBuffer } from '../support/values'

export const CODECS = ['none', 'gzip', 'snappy', 'lz4', 'zstd'] as const

export type Codec = (typeof CODECS)[number]

export interface Letter {
  topic: string
  /** Bytes, unless the consumer has deserializers. */
  key: unknown
  value: unknown
  headers: OutgoingHeaders
}

export interface LetterSender {
  /** False where compression is a setting of the whole producer. */
  readonly choosesCodec: boolean
  send(letter: Letter, codec: Codec | undefined): unknown
}

type Methods = Record<'send' | 'produce', (...args: unknown[]) => unknown>

export function letterSenderFor(sender: object): LetterSender {
  const client = sender as Methods
  if ('_oldProduce' in sender) return { choosesCodec: false, send: (letter) => produce(client, letter) }
  const producer = 'addOffset' in sender && 'producer' in sender && isObject(sender.producer) ? sender.producer : sender
  if ('asStream' in producer) {
    return {
      choosesCodec: true,
      send: (letter, compression) =>
        client.send({ messages: [forSerializers(producer, letter)], ...(compression && { compression }) }),
    }
  }
  return {
    choosesCodec: !('dependentAdmin' in sender),
    send({ topic, key, value, headers }, codec) {
      const messages = [{ key: writable(key), value: writable(value), headers }]
      return client.send({ topic, messages, ...(codec && { compression: CODECS.indexOf(codec) }) })
    },
  }
}

function produce(producer: Methods, { topic, key, value, headers }: Letter): Promise<unknown> {
  const list = pairsOf(headers).map(([name, text]) => ({ [name]: text }))
  return new Promise((resolve, reject) => {
    const done = (error: unknown): void => (error ? reject(error) : resolve(undefined))
    producer.produce(topic, null, writable(value), writable(key), undefined, list, done)
  })
}

function forSerializers(producer: object, { topic, key, value, headers }: Letter): object {
  const serializers = serializersOf(producer)
  const entries = pairsOf(headers).map(([name, text]): [unknown, unknown] => [
    inFormOf(serializers.headerKey, name, 'header names'),
    inFormOf(serializers.headerValue, text, 'headers'),
  ])
  return {
    topic,
    key: inFormOf(serializers.key, key, 'key'),
    value: inFormOf(serializers.value, value, 'value'),
    headers: new Map(entries),
  }
}

function inFormOf(serializer: Serializer | undefined, data: unknown, part: string): unknown {
  if (data === null || data === undefined) return undefined
  const bytes = toBuffer(writable(data)!)
  const form = formFor(serializer, bytes)
  // What a deserializer has made is for the matching serializer, whatever bytes that gives.
  if (!isBytes(data) && (form === undefined || typeof data !== 'string') && serialized(serializer, () => data))
    return data
  if (form !== undefined) return form(bytes)
  throw new TypeError(
    `the producer's serializers cannot write the record's ${part} unchanged. Use a producer with the default ones.`,
  )
}

function writable(data: unknown): string | Uint8Array | null {
  if (data === null || data === undefined) return null
  return typeof data === 'string' || isBytes(data) ? data : stringifyJson(data)
}

function pairsOf(headers: OutgoingHeaders): [string, Buffer | string][] {
  return Object.entries(headers).flatMap(([name, values]) =>
    [values ?? []].flat().map((value): [string, Buffer | string] => [name, value]),
  )
}
