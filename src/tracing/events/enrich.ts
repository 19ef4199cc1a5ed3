import type { Decoder, RecordPart } from '../../payloads/decoders/decoder'
import type { ClientRecord, ConsumedRecord, KafkaRecord, RecordMetadata } from '../../payloads/record'
import { aFunction, anObject, checkOptions } from '../../support/validate'
import type { Rule } from '../../support/validate'
import { isTextOrBytes, toBuffer } from '../../support/values'
import { recordOf } from '../clients/table'
import { activeRecordContext } from '../context'
import { readContext } from '../headers/read'
import type { ExtractedContext, IncomingTrace } from '../headers/verdict'
import { TRACE_OPTION_RULES } from '../options'
import type { TraceOptions } from '../options'
import { clientOf } from '../record-owner'
import { DecodeError } from './decode-error'
import { HeaderView } from './event-headers'
import type { EventHeaders } from './event-headers'

/** `JSON.stringify` gives `metadata` and `trace` only. `console.log` and `util.inspect` show every field. */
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
  readonly record: KafkaRecord

  constructor(
    readonly key: K | null,
    readonly value: V | null,
    record: ConsumedRecord,
    extracted: ExtractedContext,
  ) {
    const { topic, partition, offset, timestamp, timestampType, leaderEpoch } = record
    this.record = record.original
    this.metadata = { topic, partition, offset: String(offset), timestamp, timestampType, leaderEpoch }
    this.headers = new HeaderView(record.headers, extracted)
    this.trace = extracted.trace
  }

  toJSON(): Pick<EnrichedEvent, 'metadata' | 'trace'> {
    return { metadata: this.metadata, trace: this.trace }
  }
}

/** Turns a record into an event. Opens no span. Rejects with a `DecodeError`. */
export async function enrich<V = Buffer, K = Buffer>(
  record: ClientRecord,
  options?: EnrichOptions<V, K>,
): Promise<EnrichedEvent<V, K>> {
  const consumed = recordOf(record)
  checkEnrichOptions(options)
  const { decode, ...traceOptions } = options ?? {}
  const client = clientOf(consumed, activeRecordContext().handling).withOptions(traceOptions)
  return toEvent(consumed, readContext(consumed.headers, client), decode)
}

export function checkEnrichOptions(options: { decode?: unknown } | undefined, more?: Record<string, Rule>): void {
  checkOptions(options, { decode: anObject, ...more, ...TRACE_OPTION_RULES })
  checkOptions(options?.decode, { key: aFunction, value: aFunction }, 'decode.')
}

export async function toEvent<V, K>(
  record: ConsumedRecord,
  extracted: ExtractedContext,
  decoders: Decoders<V, K> | undefined,
): Promise<EnrichedEvent<V, K>> {
  const { handling } = activeRecordContext()
  let part: RecordPart = 'key'
  try {
    const key = await decodePart(record, part, decoders?.key)
    part = 'value'
    const value = await decodePart(record, part, decoders?.value)
    if (handling?.record !== undefined) handling.decoded = { key, value }
    return new Event(key, value, record, extracted)
  } catch (cause) {
    throw new DecodeError(record.original, part, cause)
  }
}

function decodePart<T>(
  record: ConsumedRecord,
  part: RecordPart,
  decoder: Decoder<T> | undefined,
): T | Promise<T> | null {
  const raw = record[part]
  if (raw === null || raw === undefined) return null
  if (record.mayBeDecoded && (decoder === undefined || !isTextOrBytes(raw))) return raw as T
  return decoder === undefined ? (toBuffer(raw) as T) : decoder(toBuffer(raw), { record: record.original, part })
}
