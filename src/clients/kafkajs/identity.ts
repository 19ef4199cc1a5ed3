import type { TraceOptions } from '../../model/options'
import { reportFailure } from '../../support/report'
import { DEFAULT_SETTINGS, withOptions } from '../../model/settings'
import type { ClientIdentity, Settings } from '../../model/settings'
import { anObject, check } from '../../support/validate'
import { isObject } from '../../support/values'
import { wrappingOf } from '../intercept'
import type { Wrapping } from '../intercept'

type Payload = Record<string, unknown>

/** Where a producer or consumer comes from, when a wrapped Kafka made it. */
export interface Origin {
  settings: Settings
  config: unknown
}

/** Starts a wrapping, or takes over the one that `client` already is. */
export function prepareWrapping<State>(
  name: string,
  client: unknown,
  options: TraceOptions | undefined,
  origin?: Origin,
): Wrapping<State> {
  check(name, client, anObject)
  const inner = wrappingOf<State>(client)
  if (inner !== undefined) return { ...inner, settings: withOptions(inner.settings, options) }
  const settings = { ...withOptions(origin?.settings ?? DEFAULT_SETTINGS, options), client: fromConfig(origin?.config) }
  listenForIdentity(client as Payload, settings.client)
  return { client: client as object, settings }
}

/** kafkajs has flat keys; Confluent's client has a `kafkaJS` block and librdkafka's dotted names. */
function fromConfig(config: unknown): ClientIdentity {
  const read = (name: string, dotted: string): string | undefined => {
    if (!isObject(config)) return undefined
    const value = config[dotted] ?? (isObject(config.kafkaJS) ? config.kafkaJS : config)[name]
    return typeof value === 'string' ? value : undefined
  }
  return { groupId: read('groupId', 'group.id'), clientId: read('clientId', 'client.id'), revision: 0 }
}

function listenForIdentity(client: Payload, identity: ClientIdentity): void {
  once(client, 'GROUP_JOIN', identity, ({ groupId }) => {
    if (typeof groupId === 'string') identity.groupId = groupId
  })
  // The first broker that answered. The events do not say which broker served which record.
  once(client, 'REQUEST', identity, ({ clientId, broker }) => {
    if (typeof clientId === 'string') identity.clientId = clientId
    const [, address, port] = /^\[?(.+?)\]?:(\d+)$/.exec(String(broker)) ?? []
    if (port !== undefined) Object.assign(identity, { address, port: Number(port) })
  })
}

function once(client: Payload, eventKey: string, identity: ClientIdentity, learn: (payload: Payload) => void): void {
  try {
    const eventName = eventsOf(client)?.[eventKey]
    if (typeof eventName !== 'string' || typeof client.on !== 'function') return

    // A listener that throws would throw into kafkajs, so this one reads nothing unchecked.
    const remove: unknown = client.on(eventName, (event: unknown): void => {
      if (!isObject(event) || !isObject(event.payload)) return
      learn(event.payload)
      identity.revision++
      if (typeof remove === 'function') remove()
    })
  } catch (error) {
    reportFailure("listening to the client's events", error)
  }
}

function eventsOf(client: Payload): Payload | undefined {
  try {
    return isObject(client.events) ? client.events : undefined
  } catch {
    // How Confluent's consumer says that it has none.
    return undefined
  }
}
