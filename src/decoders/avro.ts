import type { Schema, Type } from 'avsc'
import { loadOptional } from '../support/optional-package'
import { toBuffer } from '../support/values'
import { FormatError } from './decoder'
import type { BytesDecoder } from './decoder'
import { checkSize, registryHint } from './document'

export type { BytesDecoder }

type Avsc = typeof import('avsc')

/** Every other item takes a byte at least, so this is room for items of no size, such as nulls. */
const MAX_EMPTY_ITEMS = 65_536

/** One Avro datum with no framing. `schema` is the writer's, as an object or as JSON text. Longs are bigints. */
export function avro<T = unknown>(schema: string | object): BytesDecoder<T> {
  const avsc = loadOptional<Avsc>('kafka-otel/decoders/avro', 'avsc', () => require('avsc'))
  let itemsLeft = 0
  const type = compile(avsc, schema, () => {
    if (--itemsLeft < 0) throw new RangeError('more items than the bytes can hold')
  })
  return (bytes) => {
    checkSize(bytes)
    itemsLeft = bytes.length + MAX_EMPTY_ITEMS
    try {
      return type.fromBuffer(toBuffer(bytes)) as T
    } catch (cause) {
      const hint = registryHint(bytes)
      throw new FormatError(`the bytes do not match the Avro schema${hint ? `; ${hint}` : ''}`, { cause })
    }
  }
}

function compile(avsc: Avsc, schema: string | object, countItem: () => void): Type {
  const exactLong = bigintLong(avsc)

  /** avsc believes any item count, so a few wrong bytes could keep it looping until memory runs out. */
  function counted(items: unknown, options: object): Type {
    const type = avsc.Type.forSchema(items as Schema, options) as Type & { _read(tap: unknown): unknown }
    return Object.create(type, { _read: { value: (tap: unknown) => (countItem(), type._read(tap)) } })
  }

  // A hook rather than the registry, which misses longs with a logical type.
  function typeHook(given: unknown, options: object): Type | undefined {
    const { type, items, values } = given as { type?: unknown; items?: unknown; values?: unknown }
    if (type === 'long') return exactLong
    if (type === 'array') return new avsc.types.ArrayType({ type, items: counted(items, options) } as Schema, options)
    if (type === 'map') return new avsc.types.MapType({ type, values: counted(values, options) } as Schema, options)
    return undefined
  }

  try {
    // A compiled type has rounding longs built in, so it is compiled again from its schema.
    const source = avsc.Type.isType(schema) ? (schema as Type).schema({ exportAttrs: true }) : schema
    const parsed: unknown = typeof source === 'string' && /^\s*[{["]/.test(source) ? JSON.parse(source.trim()) : source
    return avsc.Type.forSchema(parsed as Schema, { typeHook })
  } catch (cause) {
    throw new TypeError(`kafka-otel: schema must be an Avro schema: ${(cause as Error).message}`, { cause })
  }
}

function bigintLong(avsc: Avsc): Type {
  return avsc.types.LongType.__with({
    fromBuffer: (bytes: Buffer) => bytes.readBigInt64LE(),
    toBuffer(value: bigint): Buffer {
      const bytes = Buffer.alloc(8)
      bytes.writeBigInt64LE(value)
      return bytes
    },
    fromJSON: BigInt,
    toJSON: Number,
    isValid: (value: unknown) => typeof value === 'bigint',
    compare: (a: bigint, b: bigint) => Math.sign(Number(a - b)),
  })
}
