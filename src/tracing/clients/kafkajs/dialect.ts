import type { IncomingHeaders, OutgoingHeaders, OutgoingMessage } from '../../../payloads/record'
import type { ConsumerHealth } from '../../health/consumer-health'
import type { LagSource } from '../../health/lag-monitor'
import type { Tolerance } from '../../health/stuck'
import type { ClientIdentity } from '../../traced-client'
import type { Creation } from '../adapter'

/** Where the clients that have the KafkaJS API differ. The wrappers in this folder serve them all. */
export interface Dialect {
  identify(client: object, creation: Creation | undefined): ClientIdentity
  /** Called when the client has connected, and before each send and run, for what it tells only then. */
  learn?(client: object, identity: ClientIdentity): void
  watch(consumer: object, health: ConsumerHealth, creation: Creation | undefined): ConsumerWatch
  toleranceOf(consumer: object, creation: Creation | undefined): Tolerance
  /** True where a handler keeps the consumer's place by calling `heartbeat()`. */
  readonly takesHeartbeats: boolean
  /** Gives the function that makes the copy of a message that the client gets. */
  copier(client: object, creation: Creation | undefined): MessageCopier
  /** True where a send's records for a partition go as one batch. */
  readonly sendsOneBatch: boolean
  /** True where a send that is pending at `disconnect()` never settles. */
  readonly dropsPendingSends: boolean
}

/** `traced` gives the message's headers with the trace headers among them, if they fit into `limit` bytes a record. */
export type MessageCopier = (
  message: OutgoingMessage,
  traced: (own?: IncomingHeaders, limit?: number) => OutgoingHeaders,
) => object

export interface ConsumerWatch {
  subscribed?(request: unknown): void
  /** Called before each `run()`. True where an event will tell when the consumer has joined its group. */
  running?(): boolean
  lagSource(): LagSource | undefined
}
