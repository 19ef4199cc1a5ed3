import type { ErrorCodeReader } from '../failure'
import type { TraceOptions } from '../options'
import type { ConsumedRecord, OutgoingHeaders } from '../../payloads/record'
import type { CanWrite } from '../letters/kept-headers'
import type { Call } from '../../support/call'
import type { Autocommit } from './shared/autocommit'

export type Role = 'producer' | 'consumer'

/** What a Kafka's `producer()` or `consumer()` has shown about the client that it made. */
export interface Creation {
  kafka: unknown
  config: unknown
  /** The client's own connection, where the adapter could see it being made. */
  cluster?: unknown
}

export const CODECS = ['none', 'gzip', 'snappy', 'lz4', 'zstd'] as const

export type Codec = (typeof CODECS)[number]

export type StoredRecord = Pick<ConsumedRecord, 'key' | 'value' | 'headers'>

export interface Letter {
  topic: string
  key: Buffer | null
  value: Buffer | null
  headers: OutgoingHeaders
}

/** Sends one dead letter, and resolves once every replica that is in sync has it. */
export interface LetterSender {
  send(letter: Letter, codec: Codec | undefined): unknown
  /** Throws if the producer's settings cannot promise that. */
  check?(): void
  readonly canWrite?: CanWrite
  /** Set where compression is a setting of the whole producer: what to do about a letter that is too large. */
  readonly largeLetterAdvice?: string
}

/** All that is particular to one client API. */
export interface ClientAdapter {
  recognises(role: Role, client: object): boolean
  /** Gives the traced client, which may be the same object. With no options, it is a patch that asks. */
  trace(role: Role, client: object, options: TraceOptions | undefined, creation?: Creation): object
  /** Makes the call of a Kafka's `producer()` or `consumer()`, if that Kafka is this client's. */
  make?(role: Role, call: Call): { made: unknown; creation: Creation } | undefined
  /** True for a client that one of this API has made for its own use, and which a patch must leave alone. */
  owns?(client: object): boolean
  /** Each of the rest gives undefined for what is another client's. */
  recordOf?(given: Record<PropertyKey, unknown>): ConsumedRecord | undefined
  /** The record as the broker has it, where the client has deserializers. */
  storedRecordOf?(record: ConsumedRecord): StoredRecord | undefined
  autocommitOf?(record: ConsumedRecord): Autocommit | undefined
  errorCodeOf: ErrorCodeReader
  letterSenderFor(sender: object): LetterSender | undefined
}
