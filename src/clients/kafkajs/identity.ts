import type { ClientIdentity } from '../../model/settings'
import { reportFailure } from '../../support/report'
import { isObject } from '../../support/values'

type Payload = Record<string, unknown>

/** What the config says now, and what the client's events add later. */
export function identityOf(client: object, config: unknown): ClientIdentity {
  const identity = fromConfig(config)
  listenForIdentity(client as Payload, identity)
  return identity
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

export function eventsOf(client: object): Payload | undefined {
  try {
    const events: unknown = Reflect.get(client, 'events')
    return isObject(events) ? events : undefined
  } catch {
    // How Confluent's consumer says that it has none.
    return undefined
  }
}
