import { Buffer } from '../../../support/globals'
import { isBytes, toBuffer } from '../../../support/values'
import { avroReader } from '../avro-reader'
import { FormatError, isFormatError } from '../decoder'
import type { Decoder } from '../decoder'
import { checkSize } from '../document'
import { frameOf } from '../frames'
import { OutageError } from '../outage'
import { registryClient } from './client'
import type { RegistryConnection, StoredSchema } from './client'
import { protobufReader } from './protobuf'

export interface SchemaRegistryOptions extends RegistryConnection {
  /** For Avro: decimals as exact text, and dates and times as ISO text. Default: false. */
  logicalTypes?: boolean | undefined
}

/** `afterId` is what follows the id in a header, where the id is in one. */
type Reader = (payload: Buffer, afterId: Buffer | undefined) => unknown

const ENTRY = 'kafka-otel/decoders/registry'
const CONTEXT = /^:\.[^:]*:/
const MAX_CACHED = 1000
const MAX_REFERENCES = 256
/** An id may be unknown only because a replica of the registry is behind. */
const UNKNOWN_MILLIS = 5000

/** Keeps the promise, so that records that ask at once share one request. The least recently used goes first. */
function cached<T>(load: (path: string) => Promise<T>): (path: string) => Promise<T> {
  const entries = new Map<string, { result: Promise<T>; expires: number }>()
  return (path) => {
    let entry = entries.get(path)
    entries.delete(path)
    if (entry === undefined || entry.expires <= Date.now()) {
      const made = (entry = { result: load(path), expires: Infinity })
      made.result.catch((error: unknown) => (made.expires = isFormatError(error) ? Date.now() + UNKNOWN_MILLIS : 0))
    }
    entries.set(path, entry)
    if (entries.size > MAX_CACHED) entries.delete(entries.keys().next().value!)
    return entry.result
  }
}

export function registryDecoder(
  options: SchemaRegistryOptions,
  readJson: (payload: Buffer) => unknown,
): Decoder<unknown> {
  const fetchSchema = registryClient(options)
  const fetchReference = cached(fetchSchema)

  /** Each after those that it refers to. */
  async function referencesOf(
    { references = [], subject: parent }: StoredSchema,
    outerContext = '',
    seen = new Set<string>(),
  ): Promise<{ name: string; schema: string }[]> {
    const found: { name: string; schema: string }[] = []
    const context = CONTEXT.exec(parent ?? '')?.[0] ?? outerContext
    for (const { name, subject, version } of references ?? []) {
      if (seen.has(name)) continue
      if (seen.add(name).size > MAX_REFERENCES)
        throw new FormatError(`the schema has over ${MAX_REFERENCES} references`)
      const qualified = CONTEXT.test(subject) ? subject : context + subject
      const stored = await fetchReference(
        `subjects/${encodeURIComponent(qualified)}/versions/${Number(version)}?deleted=true`,
      )
      found.push(...(await referencesOf(stored, CONTEXT.exec(qualified)?.[0], seen)), { name, schema: stored.schema })
    }
    return found
  }

  const readerAt = cached(async (path): Promise<Reader> => {
    // A subject that is named after its record, and not its topic, is found without one.
    const stored = await fetchSchema(path).catch((error: unknown) => {
      if (!isFormatError(error) || !path.includes('?')) throw error
      return fetchSchema(path.split('?')[0]!)
    })
    const type = stored.schemaType ?? 'AVRO'
    if (type === 'JSON') return readJson
    const references = await referencesOf(stored)
    try {
      if (type === 'AVRO') {
        const read = avroReader(
          ENTRY,
          stored.schema,
          options.logicalTypes === true,
          references.map(({ schema }) => schema),
        )
        return explained(type, isPlainBytes(stored.schema) ? (payload) => read(withLength(payload)) : read)
      }
      if (type !== 'PROTOBUF') throw new Error('its type is not known')
      return explained(type, protobufReader(ENTRY, stored.schema, references))
    } catch (cause) {
      // Every record of the schema would fail alike, and none of them is bad.
      throw new OutageError(`cannot use the registry's ${path}: ${(cause as Error).message}`, { cause })
    }
  })

  return async (given, where) => {
    checkSize(given)
    const bytes = toBuffer(given)
    const header = where && [where.record.message.headers?.[`__${where.part}_schema_id`]].flat().at(-1)
    const other = isBytes(header) ? undefined : otherFrameOf(bytes, where)
    if (other !== undefined) throw new FormatError(`it is in ${other}, which is not read`)
    const frame = frameOf(isBytes(header) ? toBuffer(header) : bytes)
    if (frame?.path === undefined)
      throw new FormatError(
        frame ? `it is in ${frame.name}, which is not read` : 'it is not in a Schema Registry frame',
      )
    // An id means something only in its context, which the registry finds from the subject.
    const subject =
      where && frame.path.includes('/ids/')
        ? `?subject=${encodeURIComponent(`${where.record.topic}-${where.part}`)}`
        : ''
    const read = await readerAt(frame.path + subject)
    return isBytes(header) ? read(bytes, frame.payload) : read(frame.payload!, undefined)
  }
}

/** The frames of other registries that could pass for Confluent's, and give the wrong schema. */
function otherFrameOf(bytes: Buffer, where: Parameters<Decoder<unknown>>[1]): string | undefined {
  const headers = where?.record.message.headers ?? {}
  if (['globalId', 'contentId'].some((id) => headers[`apicurio.${where?.part}.${id}`] !== undefined))
    return "Apicurio's own format, with the id in a header"
  if (where?.part === 'value' && String(headers['content-type']).startsWith('avro/binary+'))
    return "the format of Azure's Schema Registry"
  return bytes.length >= 9 && bytes[0] === 0 && bytes.readUInt32BE(1) === 0
    ? "Apicurio's own frame, with an id of 8 bytes"
    : undefined
}

function isPlainBytes(schema: string): boolean {
  const parsed = /^\s*["{]/.test(schema) ? JSON.parse(schema) : schema.trim()
  return (parsed.type ?? parsed) === 'bytes'
}

/** Confluent's serializers leave out the length that Avro puts before bytes: a zigzag varint. */
function withLength(payload: Buffer): Buffer {
  const length: number[] = []
  for (let left = 2 * payload.length; length.length === 0 || left > 0; left >>>= 7)
    length.push((left & 0x7f) | (left > 0x7f ? 0x80 : 0))
  return Buffer.concat([Buffer.from(length), payload])
}

function explained(type: string, read: Reader): Reader {
  return (payload, afterId) => {
    try {
      return read(payload, afterId)
    } catch (cause) {
      throw isFormatError(cause)
        ? cause
        : new FormatError(`the bytes do not match their ${type === 'AVRO' ? 'Avro' : 'Protobuf'} schema`, { cause })
    }
  }
}
