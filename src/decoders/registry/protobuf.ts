import type { Enum, Field, MapField, Namespace, Reader, Type } from 'protobufjs'
import type { Buffer } from '../../support/globals'
import { loadOptional } from '../../support/optional-package'
import { setOwn } from '../../support/values'
import { FormatError } from '../decoder'

type Protobuf = typeof import('protobufjs')

/** Files that a registry has built in, and so lists no reference for, beside those that protobufjs has. */
const BUILT_IN: Record<string, string> = {
  'confluent/type/decimal.proto':
    'package confluent.type; message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }',
  'google/type/date.proto': 'package google.type; message Date { int32 year = 1; int32 month = 2; int32 day = 3; }',
  'google/type/timeofday.proto':
    'package google.type; message TimeOfDay { int32 hours = 1; int32 minutes = 2; int32 seconds = 3; int32 nanos = 4; }',
  'google/type/money.proto':
    'package google.type; message Money { string currency_code = 1; int64 units = 2; int32 nanos = 3; }',
  'google/type/latlng.proto': 'package google.type; message LatLng { double latitude = 1; double longitude = 2; }',
}
const MAX_INDEXES = 100

/** Which message of the file a payload is: a count and that many indexes, all zigzag. None means the first message. */
function readIndexes(reader: Reader): number[] {
  const count = reader.pos < reader.len ? reader.sint32() : 0
  if (count < 0 || count > MAX_INDEXES) throw new FormatError('the Protobuf message indexes are damaged')
  return count === 0 ? [0] : Array.from({ length: count }, () => reader.sint32())
}

export function protobufReader(
  entry: string,
  schema: string,
  references: readonly { name: string; schema: string }[],
): (payload: Buffer, afterId: Buffer | undefined) => unknown {
  const protobuf = loadOptional<Protobuf>(entry, 'protobufjs', () => require('protobufjs'))
  const root = new protobuf.Root()
  const messagesIn = (parent: Namespace): Type[] => parent.nestedArray.filter((child) => child instanceof protobuf.Type)
  const main = protobuf.parse(schema, root, { keepCase: true })
  // Before the imports, which may add messages to the same package.
  const topLevel = messagesIn(main.package ? (root.lookup(main.package) as Namespace) : root)

  const imports = new Set([...(main.imports ?? []), ...references.map(({ name }) => name)])
  for (const name of imports) {
    const builtIn = Object.hasOwn(BUILT_IN, name) ? `syntax = "proto3"; ${BUILT_IN[name]}` : undefined
    const text = references.find((reference) => reference.name === name)?.schema ?? builtIn
    if (text === undefined) root.addJSON(protobuf.common.get(name)?.nested ?? {})
    else for (const further of protobuf.parse(text, root, { keepCase: true }).imports ?? []) imports.add(further)
  }
  for (const type of topLevel) type.resolveAll()

  function valueOf(field: Field, value: unknown): unknown {
    const { resolvedType, long, type } = field.resolve() as Field
    if (resolvedType instanceof protobuf.Type)
      return value === null ? null : plain(resolvedType, value as Record<string, unknown>)
    if (resolvedType) return (resolvedType as Enum).valuesById[value as number] ?? value
    // An absent one is an empty array.
    if (type === 'bytes') return globalThis.Buffer.from(value as Uint8Array)
    return long ? BigInt(String(value)) : value
  }

  function mapOf(field: Field, entries: object): Record<string, unknown> {
    const { keyType } = field as unknown as MapField
    const map: Record<string, unknown> = {}
    for (const [key, value] of Object.entries(entries)) {
      // protobufjs keeps a 64-bit key as eight characters, one for each byte.
      const name =
        keyType.endsWith('64') && key.length === 8
          ? String(protobuf.util.longFromHash(key, /^(uint|fixed)/.test(keyType)))
          : key
      setOwn(map, name, valueOf(field, value))
    }
    return map
  }

  /** A field that is absent has its default, or null for a message. One of a `oneof`, or an optional one, is left out. */
  function plain(type: Type, message: Record<string, unknown>): Record<string, unknown> {
    const result: Record<string, unknown> = {}
    for (const field of type.fieldsArray) {
      const value = message[field.name]
      if (field.partOf && !Object.hasOwn(message, field.name)) continue
      if (field.map) setOwn(result, field.name, mapOf(field, value as object))
      else
        setOwn(
          result,
          field.name,
          field.repeated ? (value as unknown[]).map((item) => valueOf(field, item)) : valueOf(field, value),
        )
    }
    return result
  }

  return (payload, afterId) => {
    const reader = protobuf.Reader.create(afterId ?? payload)
    const indexes = readIndexes(reader)
    let type: Type | undefined
    for (const index of indexes) {
      type = (type === undefined ? topLevel : messagesIn(type))[index]
      if (type === undefined)
        throw new FormatError(`the Protobuf schema has no message at the indexes ${indexes.join()}`)
    }
    return plain(type!, type!.decode(afterId === undefined ? reader : payload) as unknown as Record<string, unknown>)
  }
}
