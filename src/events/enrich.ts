import type { Decoder, RecordPart } from '../decoders/decoder'
import { metadataOf } from '../model/metadata'
import type { RecordMetadata } from '../model/metadata'
import type { TraceOptions } from '../model/options'
import { activeDelivery, inheritedSettings } from '../context/active'
import { readIncoming } from '../propagation/extract'
import type { Incoming } from '../propagation/w3c-headers'
import type { KafkaRecord } from '../model/record'
import { TRACE_OPTION_RULES } from '../model/settings'
import type { Settings } from '../model/settings'
import { aFunction, anObject, aRecord, check, checkOptions } from '../support/validate'
import type { Rule } from '../support/validate'
import { toBuffer } from '../support/values'
import type { IncomingTrace } from '../model/verdict'
import { DecodeError } from './decode-error'
import { HeaderView } from './event-headers'
import type { EventHeaders } from './event-headers'

/** `JSON.stringify` gives `metadata` and `trace` only, so a log line leaks no payload. */
export interface EnrichedEvent<V = Buffer, K = Buffer> {
  key: K | null
  value: V | null
  metadata: RecordMetadata
  headers: EventHeaders
  trace: IncomingTrace
  /** The untouched original. */
  record: KafkaRecord
}

export interface Decoders<V = Buffer, K = Buffer> {
  key?: Decoder<K>
  value?: Decoder<V>
}

export interface EnrichOptions<V = Buffer, K = Buffer> extends TraceOptions {
  decode?: Decoders<V, K>
}

class Event<V, K> implements EnrichedEvent<V, K> {
  readonly metadata: RecordMetadata
  readonly headers: EventHeaders
  readonly trace: IncomingTrace

  constructor(
    readonly key: K | null,
    readonly value: V | null,
    readonly record: KafkaRecord,
    incoming: Incoming,
  ) {
    this.metadata = metadataOf(record)
    this.headers = new HeaderView(record.message.headers, incoming)
    this.trace = incoming.trace
  }

  toJSON(): Pick<EnrichedEvent, 'metadata' | 'trace'> {
    return { metadata: this.metadata, trace: this.trace }
  }
}

/** Turns a record into an event. Opens no span. Rejects with a `DecodeError`. */
export async function enrich<V = Buffer, K = Buffer>(
  record: KafkaRecord,
  options?: EnrichOptions<V, K>,
): Promise<EnrichedEvent<V, K>> {
  check('record', record, aRecord)
  checkEnrichOptions(options)
  const { decode, ...traceOptions } = options ?? {}
  return toEvent(record, incomingOf(record, inheritedSettings(traceOptions)), decode)
}

export function checkEnrichOptions(options: { decode?: unknown } | undefined, more?: Record<string, Rule>): void {
  checkOptions(options, { decode: anObject, ...more, ...TRACE_OPTION_RULES })
  checkOptions(options?.decode, { key: aFunction, value: aFunction }, 'decode.')
}

/** Takes the verdict of the record's span where that read the same headers in the same way. */
export function incomingOf({ message }: KafkaRecord, settings: Settings): Incoming {
  const delivery = activeDelivery()
  const known = delivery?.record?.message === message && delivery.settings === settings ? delivery.incoming : undefined
  return known ?? readIncoming(message.headers, settings)
}

export async function toEvent<V, K>(
  record: KafkaRecord,
  incoming: Incoming,
  decoders: Decoders<V, K> | undefined,
): Promise<EnrichedEvent<V, K>> {
  let part: RecordPart = 'key'
  try {
    const key = await decodePart(record, part, decoders?.key)
    part = 'value'
    return new Event(key, await decodePart(record, part, decoders?.value), record, incoming)
  } catch (cause) {
    throw new DecodeError(record, part, cause)
  }
}

function decodePart<T>(record: KafkaRecord, part: RecordPart, decoder: Decoder<T> | undefined): T | Promise<T> | null {
  const raw = record.message[part]
  if (raw === null || raw === undefined) return null
  return decoder === undefined ? (toBuffer(raw) as T) : decoder(toBuffer(raw), { record, part })
}
