import { reportFailure } from '../../../support/report'
import { isObject } from '../../../support/values'
import { learn } from '../../traced-client'
import type { ClientIdentity } from '../../traced-client'
import type { Creation } from '../adapter'

type Payload = Record<string, unknown>

/** What the config says now, and what the client's events add later. */
export function identityOf(client: object, creation: Creation | undefined): ClientIdentity {
  const config = isObject(creation?.config) ? creation.config : {}
  const identity: ClientIdentity = { groupId: textOf(config.groupId), clientId: textOf(config.clientId) }
  listen(client, 'GROUP_JOIN', ({ groupId }, stop) => {
    learn(identity, { groupId: textOf(groupId) })
    stop()
  })
  // The first broker that answered. The events do not say which broker served which record.
  listen(client, 'REQUEST', ({ clientId, broker }, stop) => {
    const [, address, port] = /^\[?(.+?)\]?:(\d+)$/.exec(String(broker)) ?? []
    learn(identity, { clientId: textOf(clientId), address, port: port === undefined ? undefined : Number(port) })
    stop()
  })
  const cluster = creation?.cluster as { brokerPool?: { metadata?: { clusterId?: unknown } } } | undefined
  if (cluster === undefined) return identity
  listen(client, 'REQUEST', (_, stop) => {
    const metadata = cluster.brokerPool?.metadata
    if (!metadata) return
    learn(identity, { clusterId: textOf(metadata.clusterId) })
    stop()
  })
  return identity
}

function textOf(value: unknown): string | undefined {
  return typeof value === 'string' && value !== '' ? value : undefined
}

/** A client with no such event is passed over. A listener that throws would throw into kafkajs, so none may. */
export function listen<P = Payload>(
  client: object,
  event: string,
  listener: (payload: P, stop: () => void) => void,
): void {
  try {
    const { events, on } = client as { events?: Payload; on?: unknown }
    if (typeof events?.[event] !== 'string' || typeof on !== 'function') return
    const stop = (): unknown => typeof remove === 'function' && remove()
    const remove: unknown = on.call(client, events[event], (emitted: { payload?: P } | undefined) => {
      try {
        listener(emitted?.payload ?? ({} as P), stop)
      } catch (error) {
        reportFailure("reading the client's event", error)
      }
    })
  } catch {
    // How some clients say that they have no events.
  }
}
