import type { Enum, Field, MapField, Namespace, Reader, Type } from 'protobufjs'
import type { Buffer } from '../../../support/globals'
import { loadOptional } from '../../../support/optional-package'
import { setOwn } from '../../../support/values'
import { FormatError } from '../decoder'
import { builtInFile } from './built-in-files'

type Protobuf = typeof import('protobufjs')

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
  const textOf = (name: string): string | undefined =>
    references.find((reference) => reference.name === name)?.schema ?? builtInFile(name)

  /** A file with no message of its own stands for the one that it imports publicly. */
  function messagesOf(text: string | undefined, seen: string[]): string[] {
    if (text === undefined) return []
    const own = protobuf.parse(text, new protobuf.Root(), { keepCase: true })
    const names = messagesIn(own.package ? (own.root.lookup(own.package) as Namespace) : own.root).map(
      ({ fullName }) => fullName,
    )
    const [, exported] = /\bimport\s+public\s+["']([^"']+)/.exec(text) ?? []
    return names.length > 0 || exported === undefined || seen.includes(exported)
      ? names
      : messagesOf(textOf(exported), [...seen, exported])
  }

  const imports = new Set([
    ...(protobuf.parse(schema, root, { keepCase: true }).imports ?? []),
    ...references.map(({ name }) => name),
  ])
  for (const name of imports) {
    const text = textOf(name)
    if (text === undefined) root.addJSON(protobuf.common.get(name)?.nested ?? {})
    else for (const further of protobuf.parse(text, root, { keepCase: true }).imports ?? []) imports.add(further)
  }
  const topLevel = messagesOf(schema, []).map((name) => root.lookupType(name))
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

  /** How a schema that was registered from generated code spells a map. */
  function mapOfEntries(field: Field, entries: unknown[]): Record<string, unknown> {
    const map: Record<string, unknown> = {}
    for (const entry of entries) {
      const { key, value } = valueOf(field, entry) as { key: unknown; value: unknown }
      setOwn(map, String(key), value)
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
      else if (field.repeated && field.resolvedType?.options?.map_entry)
        setOwn(result, field.name, mapOfEntries(field, value as unknown[]))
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
