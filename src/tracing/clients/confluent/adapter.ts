// Confluent's KafkaJS API. Each of its clients is built on one of node-rdkafka's API, which knows what it does not tell.
import { keyOf } from '../../../payloads/record'
import type { OutgoingHeaders } from '../../../payloads/record'
import { invoke } from '../../../support/call'
import { shallowCopy } from '../../../support/shallow-copy'
import { isObject } from '../../../support/values'
import { plainHeaders } from '../../headers/shapes'
import type { LagSource } from '../../health/lag-monitor'
import { learn } from '../../traced-client'
import type { ClientIdentity } from '../../traced-client'
import type { ClientAdapter } from '../adapter'
import { letterSenderFor } from '../kafkajs/adapter'
import type { Dialect, MessageCopier } from '../kafkajs/dialect'
import { wrapClient } from '../kafkajs/wrap'
import { identityOf, learnClusterId, maxRecordBytesOf } from '../rdkafka/identity'
import { maxPollIntervalOf, rdkafkaLagSource } from '../rdkafka/lag-source'
import type { RdkafkaConsumer } from '../rdkafka/lag-source'
import { checkAcks, headerList, LARGE_LETTER_ADVICE } from '../rdkafka/records'
import { interceptInPlace } from '../shared/in-place'
import { wrappingOf } from '../shared/intercept'
import type { Message } from '../shared/message-record'

interface Client {
  _getInternalClient(): RdkafkaConsumer | null | undefined
  paused(): { topic: string; partitions: number[] }[]
}

const learnt = new WeakSet<ClientIdentity>()
const withSerializers = new WeakSet<object>()
const clients = new Set<WeakRef<Client>>()

const dialect: Dialect = {
  identify(_, creation) {
    // Until the client has connected. Its Kafka's own config is private.
    const config = isObject(creation?.config) ? creation.config : {}
    const { groupId, clientId } = isObject(config.kafkaJS) ? config.kafkaJS : config
    return identityOf({ globalConfig: { 'group.id': groupId, 'client.id': clientId, ...config } })
  },
  learn(client, identity) {
    const inner = learnt.has(identity) ? undefined : (client as Client)._getInternalClient()
    if (!inner?.isConnected()) return
    learnt.add(identity)
    learn(identity, identityOf(inner))
    learnClusterId(inner, identity)
  },
  watch: (client) => ({
    lagSource() {
      const inner = (client as Client)._getInternalClient()
      return inner ? rdkafkaLagSource(inner, followCache(client as Client, inner)) : undefined
    },
  }),
  toleranceOf(client) {
    const inner = (client as Client)._getInternalClient()
    // It gives librdkafka twice the setting, and promises a handler the setting itself.
    return { ms: inner ? maxPollIntervalOf(inner) / 2 : 300_000, setting: 'max.poll.interval.ms', losesPlace: true }
  },
  takesHeartbeats: false,
  sendsOneBatch: false,
  copier: (client) => (message, traced) =>
    copyWithLateHeaders(message, (own) => traced(own, maxRecordBytesOf((client as Client)._getInternalClient()))),
  dropsPendingSends: true,
}

export const confluent: ClientAdapter = {
  recognises: (role, client) => isClient(client) && (role === 'producer' ? 'send' : 'run') in client,
  trace: (role, client, options, creation) => wrapClient(dialect, role, client, options, creation),
  make(_, call) {
    // Its Kafka has no logger().
    if (!isObject(call.self) || 'logger' in call.self) return undefined
    const made = invoke(call)
    if (isClient(made)) clients.add(new WeakRef(made))
    if (isClient(made) && Object.keys(call.args[0] ?? {}).some((name) => name.endsWith('.serializer.builder')))
      withSerializers.add(made)
    return { made, creation: { kafka: call.self, config: call.args[0] } }
  },
  owns(client) {
    for (const reference of clients) {
      const outer = reference.deref()
      if (outer === undefined) clients.delete(reference)
      else if (outer._getInternalClient() === client) return true
    }
    return false
  },
  errorCodeOf({ name, type }) {
    const isOwn = typeof name === 'string' && name.startsWith('KafkaJS') && typeof type === 'string'
    if (!isOwn || !type.startsWith('ERR_')) return undefined
    // ERR_UNKNOWN is the default, and says less than the class.
    return type === 'ERR_UNKNOWN' ? (name === 'KafkaJSProtocolError' ? name : undefined) : type.slice('ERR_'.length)
  },
  letterSenderFor(sender) {
    const own = 'dependentAdmin' in sender ? letterSenderFor(sender) : undefined
    function check(): void {
      if (withSerializers.has(wrappingOf(sender)?.client ?? sender))
        throw new TypeError("a producer with serializers changes a dead letter's bytes. Give deadLetter() one without.")
      // Its config cannot be seen before the producer has connected.
      checkAcks((sender as Partial<Client>)._getInternalClient?.() ?? {})
    }
    return own && { ...own, check, largeLetterAdvice: LARGE_LETTER_ADVICE }
  },
}

/** The client's cache is private, so what it holds is told from the last record that has gone into it. */
function followCache(client: Client, inner: RdkafkaConsumer): LagSource['hasWaiting'] {
  const lastRead = new Map<string, number>()
  interceptInPlace(inner, {
    consume(call) {
      function done(error: unknown, messages?: Message[]): void {
        messages?.forEach((message, index) => {
          const { topic, partition } = messages[index + 1] ?? {}
          if (topic !== message.topic || partition !== message.partition)
            lastRead.set(keyOf(message), Number(message.offset))
        })
        ;(call.args.at(-1) as typeof done)(error, messages)
      }
      return invoke({ ...call, args: call.args.with(-1, done) })
    },
  })
  return (place) =>
    (lastRead.get(keyOf(place)) ?? -1) >= (place.position.next ?? 0) ||
    client.paused().some(({ topic, partitions }) => topic === place.topic && partitions.includes(place.partition))
}

function isClient(value: unknown): value is Client {
  return isObject(value) && '_getInternalClient' in value
}

/**
 * The client shows a message's headers to its serializers, then writes them back as a list, and sends what it reads.
 * So the serializers get the caller's own, and ours join that list.
 */
const copyWithLateHeaders: MessageCopier = (message, traced) => {
  let headers: unknown = message.headers
  return Object.defineProperty(shallowCopy(message), 'headers', {
    get: () => headers,
    set(list: OutgoingHeaders[] | null) {
      const all = headerList(traced(plainHeaders(list ?? [])))
      headers = all.length > 0 ? all : list
    },
    enumerable: true,
    configurable: true,
  })
}
