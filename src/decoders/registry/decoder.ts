import type { Buffer } from '../../support/globals'
import { isBytes, toBuffer } from '../../support/values'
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
    { references = [] }: StoredSchema,
    seen = new Set<string>(),
  ): Promise<{ name: string; schema: string }[]> {
    const found: { name: string; schema: string }[] = []
    for (const { name, subject, version } of references ?? []) {
      if (seen.has(name)) continue
      if (seen.add(name).size > MAX_REFERENCES)
        throw new FormatError(`the schema has over ${MAX_REFERENCES} references`)
      const stored = await fetchReference(`subjects/${encodeURIComponent(subject)}/versions/${Number(version)}`)
      found.push(...(await referencesOf(stored, seen)), { name, schema: stored.schema })
    }
    return found
  }

  const readerAt = cached(async (path): Promise<Reader> => {
    const stored = await fetchSchema(path)
    const type = stored.schemaType ?? 'AVRO'
    if (type === 'JSON') return readJson
    const references = await referencesOf(stored)
    try {
      if (type === 'AVRO')
        return explained(
          type,
          avroReader(
            ENTRY,
            stored.schema,
            options.logicalTypes === true,
            references.map(({ schema }) => schema),
          ),
        )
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
    const frame = frameOf(isBytes(header) ? toBuffer(header) : bytes)
    if (frame?.path === undefined)
      throw new FormatError(
        frame ? `it is in ${frame.name}, which is not read` : 'it is not in a Schema Registry frame',
      )
    const read = await readerAt(frame.path)
    return isBytes(header) ? read(bytes, frame.payload) : read(frame.payload!, undefined)
  }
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
