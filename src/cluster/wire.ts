// Requests that kafkajs does not have, or decodes in a way that does not serve, sent over its connections.
import type { Broker } from 'kafkajs'
import { Buffer } from '../support/globals'

interface ProtocolRequest {
  request: { apiKey: number; apiVersion: number; apiName: string; encode(): Promise<unknown> }
  response: { decode(raw: Buffer): unknown; parse(decoded: unknown): unknown }
  logResponseError?: boolean
}

export interface InnerBroker extends Broker {
  versions: Record<number, { minVersion: number; maxVersion: number } | undefined>
  lookupRequest: (...api: unknown[]) => (parameters: unknown) => ProtocolRequest
  connectionPool: { send(request: ProtocolRequest): Promise<unknown> }
}

export class WireReader {
  private at = 0

  constructor(private readonly buffer: Buffer) {}

  int16(): number {
    return this.bytes(2).readInt16BE()
  }

  int32(): number {
    return this.bytes(4).readInt32BE()
  }

  int64(): bigint {
    return this.bytes(8).readBigInt64BE()
  }

  bytes(length: number): Buffer {
    if (this.at + length > this.buffer.length) throw new Error("The broker's answer is cut short")
    return this.buffer.subarray(this.at, (this.at += Math.max(0, length)))
  }

  text(): string {
    return this.bytes(this.int16()).toString()
  }

  list<T>(item: () => T): T[] {
    return Array.from({ length: this.int32() }, item)
  }

  // The protocol's newer versions write lengths as varints, plus one, and end each structure with tagged fields.

  compactText(): string {
    return this.bytes(this.varint() - 1).toString()
  }

  /** For a list of numbers or texts, which have no tags. */
  compactValues<T>(item: () => T): T[] {
    return Array.from({ length: this.varint() - 1 }, item)
  }

  compactList<T>(item: () => T): T[] {
    return this.compactValues(() => {
      const value = item()
      this.skipTags()
      return value
    })
  }

  skipTags(): void {
    for (let left = this.varint(); left > 0; left--) {
      this.varint()
      this.bytes(this.varint())
    }
  }

  varint(): number {
    const [byte = 0] = this.bytes(1)
    return byte < 0x80 ? byte : (byte & 0x7f) + 128 * this.varint()
  }
}

function varint(value: number): number[] {
  return value < 0x80 ? [value] : [(value & 0x7f) | 0x80, ...varint(value >>> 7)]
}

export function compactText(text: string): number[] {
  const bytes = Buffer.from(text)
  return [...varint(bytes.length + 1), ...bytes]
}

export const NO_TAGS = 0

/** Sends a request of a newer version, and gives the answer's body. Undefined when the broker lacks that version. */
export async function sendCompact(
  broker: Broker,
  api: { apiKey: number; apiVersion: number; apiName: string },
  body: number[],
): Promise<WireReader | undefined> {
  const { versions, connectionPool } = broker as InnerBroker
  const { minVersion = 0, maxVersion = -1 } = versions[api.apiKey] ?? {}
  if (api.apiVersion < minVersion || api.apiVersion > maxVersion) return undefined
  // kafkajs writes the older request header, which lacks only the tags.
  const buffer = Buffer.from([NO_TAGS, ...body])
  const request = { ...api, encode: async () => ({ buf: buffer, buffer }) }
  const response = { decode: (raw: Buffer) => new WireReader(raw), parse: (reader: unknown) => reader }
  const reader = (await connectionPool.send({ request, response })) as WireReader
  reader.skipTags()
  return reader
}

/** A view of `broker` whose requests have what `change` gives in place of their own parts. The broker is unchanged. */
function changed(broker: Broker, change: (own: ProtocolRequest) => Partial<ProtocolRequest>): Broker {
  const lookupRequest: InnerBroker['lookupRequest'] =
    (...api) =>
    (parameters) => {
      const own = (broker as InnerBroker).lookupRequest(...api)(parameters)
      return { ...own, ...change(own) }
    }
  return Object.create(broker, { lookupRequest: { value: lookupRequest } })
}

function withResponse(broker: Broker, response: (own: ProtocolRequest) => ProtocolRequest['response']): Broker {
  return changed(broker, (own) => ({ response: response(own) }))
}

/** A view of `broker` whose calls resolve with what `decode` makes of the answer. */
export function withDecoder(broker: Broker, decode: (reader: WireReader, version: number) => object): Broker {
  return withResponse(broker, ({ request }) => ({
    decode: (raw) => decode(new WireReader(raw), request.apiVersion),
    parse: (decoded) => decoded,
  }))
}

/** A view of `broker` whose calls send `body`, one of kafkajs's encoders. */
export function withBody(broker: Broker, body: object): Broker {
  return changed(broker, ({ request }) => ({ request: { ...request, encode: async () => body } }))
}

const METADATA = 3

/** kafkajs refuses all metadata for one partition that has no leader. This view takes it, and a missing topic if told. */
export function lenient(broker: Broker, takesMissingTopics: boolean): Broker {
  return withResponse(broker, ({ request, response }) => ({
    ...response,
    parse(decoded) {
      if (request.apiKey !== METADATA) return response.parse(decoded)
      const { topicMetadata } = decoded as { topicMetadata: { topicErrorCode: number }[] }
      const isFit = takesMissingTopics || topicMetadata.every(({ topicErrorCode }) => topicErrorCode === 0)
      return isFit ? decoded : response.parse(decoded)
    },
  }))
}
