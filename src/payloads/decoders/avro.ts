import type { Buffer } from '../../support/globals'
import { aBoolean, checkOptions } from '../../support/validate'
import { toBuffer } from '../../support/values'
import { avroReader } from './avro-reader'
import { FormatError, isFormatError } from './decoder'
import type { BytesDecoder } from './decoder'
import { checkSize } from './document'
import { frameOf } from './frames'

export type { BytesDecoder }

export interface AvroOptions {
  /** Give decimals as exact text, and dates and times as ISO text. Default: false, which gives their base types. */
  logicalTypes?: boolean
  /** Whether a schema registry's frame stands before each datum. Default: none is expected, and one is refused. */
  framed?: boolean
}

/** One Avro datum. `schema` is the writer's, as an object or as JSON text. Longs are bigints. */
export function avro<T = unknown>(schema: string | object, options?: AvroOptions): BytesDecoder<T> {
  checkOptions(options, { logicalTypes: aBoolean, framed: aBoolean })
  const { logicalTypes = false, framed } = options ?? {}
  const read = compile(schema, logicalTypes)

  function fits(bytes: Buffer): boolean {
    try {
      read(bytes)
      return true
    } catch {
      return false
    }
  }

  return (given) => {
    checkSize(given)
    const bytes = toBuffer(given)
    const frame = framed === false ? undefined : frameOf(bytes)
    if (framed && frame?.payload === undefined) {
      throw new FormatError(
        frame ? `the payload in ${frame.name} is compressed` : "the bytes are not in a schema registry's frame",
      )
    }
    let value: unknown
    try {
      value = read(framed ? frame!.payload! : bytes)
    } catch (cause) {
      const why = isFormatError(cause) ? cause.message : 'the bytes do not match the Avro schema'
      const hint =
        frame && !framed ? `; it starts like ${frame.name}: use a registry's decoder, or pass framed: true` : ''
      throw new FormatError(why + hint, { cause })
    }
    if (!framed && frame?.payload !== undefined && fits(frame.payload)) {
      throw new FormatError(
        `the bytes read both as a bare Avro datum and as one in ${frame.name}: ` +
          'say which with framed: true or false (--framed or --no-framed)',
      )
    }
    return value as T
  }
}

function compile(schema: string | object, logicalTypes: boolean): (bytes: Buffer) => unknown {
  try {
    return avroReader('kafka-otel/decoders/avro', schema, logicalTypes)
  } catch (cause) {
    if ((cause as { cause?: { code?: string } }).cause?.code === 'MODULE_NOT_FOUND') throw cause
    throw new TypeError(`kafka-otel: schema must be an Avro schema: ${(cause as Error).message}`, { cause })
  }
}
