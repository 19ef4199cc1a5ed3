// avsc, made exact and strict. It believes any count, rounds longs, and takes any bytes for text.
// This file leans on avsc's `_read` methods, which is why its major version is capped.
import { isUtf8 } from 'node:buffer'
import type { Schema, Type } from 'avsc'
import type { Buffer } from '../../support/globals'
import { loadOptional } from '../../support/optional-package'
import { isObject, setOwn } from '../../support/values'
import { converterOf } from './avro-logical-types'
import type { LogicalSchema } from './avro-logical-types'
import { FormatError } from './decoder'

type Avsc = typeof import('avsc')

interface Tap {
  buf: Buffer
  pos: number
  readLong(): number
  readInt(): number
  readBoolean(): boolean
  readString(): string
}

interface Readable extends Type {
  _read(tap: Tap): unknown
}

/** Every other item takes a byte at least, so this is room for items of no size, such as nulls. */
const MAX_EMPTY_ITEMS = 65_536
/** In arrays and maps, with each field of a record counted. A value can take a hundred times its bytes in memory. */
const MAX_VALUES = 2 ** 21

/** Gives the function that reads one datum, and no byte more. `named` are the schemas that `schema` refers to, in order. */
export function avroReader(
  entry: string,
  schema: unknown,
  logicalTypes: boolean,
  named: readonly unknown[] = [],
): (bytes: Buffer) => unknown {
  const avsc = loadOptional<Avsc>(entry, 'avsc', () => require('avsc'))
  const exactLong = withRead(bigintLong(avsc), readBigint)
  const left = { items: 0, values: 0 }

  function readBlocks(tap: Tap, weight: number, readItem: () => void): void {
    for (let count = tap.readLong(); count !== 0; count = tap.readLong()) {
      if (count < 0) tap.readLong()
      count = Math.abs(count)
      if (!((left.items -= count) >= 0)) throw new RangeError('more items than the bytes can hold')
      if ((left.values -= count * weight) < 0) throw new FormatError(`the Avro datum has over ${MAX_VALUES} values`)
      while (count-- > 0) readItem()
    }
  }

  function collection(type: Type, inner: Readable, isMap: boolean): Type {
    // Only at the first read, when a record that holds itself has all its fields.
    let weight: number | undefined
    return withRead(type, (tap) => {
      const [list, map]: [unknown[], Record<string, unknown>] = [[], {}]
      const readItem = isMap
        ? () => setOwn(map, tap.readString(), inner._read(tap))
        : () => void list.push(inner._read(tap))
      readBlocks(tap, (weight ??= weightOf(inner, new Set()) + Number(isMap)), readItem)
      return isMap ? map : list
    })
  }

  // A hook rather than the registry, which misses longs with a logical type.
  function typeHook(given: unknown, options: { registry?: Record<string, Type> }): Type | undefined {
    const { type, logicalType, ...rest } = given as LogicalSchema
    const convert = logicalTypes && logicalType !== undefined ? converterOf(given as LogicalSchema) : undefined
    if (convert !== undefined) {
      const base = avsc.Type.forSchema({ type, ...rest } as Schema, options) as Readable
      const converted = withRead(base, (tap) => convert(base._read(tap) as never))
      if (base.name !== undefined) options.registry![base.name] = converted
      return converted
    }
    if (type === 'long') return exactLong
    if (type !== 'array' && type !== 'map') return undefined
    const made =
      type === 'map'
        ? new avsc.types.MapType(given as Schema, options)
        : new avsc.types.ArrayType(given as Schema, options)
    return collection(made, Reflect.get(made, type === 'map' ? 'valuesType' : 'itemsType'), type === 'map')
  }

  const registry = {}
  const compile = (source: unknown): Readable =>
    avsc.Type.forSchema(withoutDefaults(parsed(avsc, source)) as Schema, { typeHook, registry }) as Readable
  named.forEach(compile)
  const type = compile(schema)
  const strict = withRead(type, (tap) => type._read(Object.assign(tap, STRICT_READS)))
  return (bytes) => {
    left.items = bytes.length + MAX_EMPTY_ITEMS
    left.values = MAX_VALUES
    return strict.fromBuffer(bytes)
  }
}

function parsed(avsc: Avsc, schema: unknown): unknown {
  // A compiled type has rounding longs built in, so it is compiled again from its schema.
  if (avsc.Type.isType(schema)) return (schema as Type).schema({ exportAttrs: true })
  if (typeof schema !== 'string') return schema
  // Java's parser allows comments, and many an .avsc file opens with its licence.
  const text = schema.replace(/("(?:[^"\\]|\\.)*")|\/\/.*|\/\*[^]*?\*\//g, '$1').trim()
  const isTypeName = /^[\w.]+$/.test(text)
  return isTypeName ? text : JSON.parse(text)
}

/** Defaults play no part in reading by the writer's schema, and avsc refuses some that Java takes. */
function withoutDefaults(schema: unknown): unknown {
  if (Array.isArray(schema)) return schema.map(withoutDefaults)
  if (!isObject(schema) || typeof schema._read === 'function') return schema
  const { default: _, ...copy } = schema
  for (const key of ['type', 'fields', 'items', 'values']) if (key in copy) copy[key] = withoutDefaults(copy[key])
  return copy
}

function withRead(type: Type, read: (tap: Tap) => unknown): Readable {
  return Object.create(type, { _read: { value: read } })
}

function weightOf(type: Type, outer: Set<Type>): number {
  const { fields, types } = type as { fields?: { type: Type }[]; types?: Type[] }
  if (types !== undefined) return Math.max(...types.map((branch) => weightOf(branch, outer)))
  if (fields === undefined || outer.has(type)) return 1
  const inner = new Set(outer).add(type)
  return fields.reduce((sum, field) => sum + weightOf(field.type, inner), 1)
}

const STRICT_READS = {
  readInt(this: Tap): number {
    const value = this.readLong()
    if (value !== (value | 0)) throw new RangeError('an int is out of range')
    return value
  },
  readBoolean(this: Tap): boolean {
    const byte = this.buf[this.pos++]
    if (byte !== 0 && byte !== 1) throw new RangeError('a boolean is the byte 0 or 1')
    return byte === 1
  },
  readString(this: Tap): string {
    const length = this.readLong()
    const start = this.pos
    if (!(length >= 0 && (this.pos += length) <= this.buf.length)) throw new RangeError('a string is cut short')
    const text = this.buf.toString('utf8', start, this.pos)
    if (text.includes('\ufffd') && !isUtf8(this.buf.subarray(start, this.pos)))
      throw new FormatError('an Avro string is not valid UTF-8')
    return text
  },
}

function readBigint(tap: Tap): bigint {
  const start = tap.pos
  const rounded = tap.readLong()
  if (tap.pos - start <= 7) return BigInt(rounded)
  let zigzag = 0n
  for (let at = tap.pos - 1; at >= start && tap.pos - start <= 10; at--)
    zigzag = (zigzag << 7n) | BigInt(tap.buf[at]! & 0x7f)
  if (tap.pos - start > 10 || zigzag >> 64n !== 0n) throw new RangeError('a long is out of range')
  return (zigzag >> 1n) ^ -(zigzag & 1n)
}

/** Only its kind matters, which decides whether avsc wraps the branches of a union. It is never written or compared. */
function bigintLong(avsc: Avsc): Type {
  const unused = (): never => {
    throw new TypeError('kafka-otel: this type only reads')
  }
  const isValid = (value: unknown): boolean => typeof value === 'bigint'
  return avsc.types.LongType.__with({
    isValid,
    fromBuffer: unused,
    toBuffer: unused,
    fromJSON: unused,
    toJSON: unused,
    compare: unused,
  })
}
