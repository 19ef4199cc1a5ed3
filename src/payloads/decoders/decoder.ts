import type { KafkaRecord } from '../record'
import { isObject } from '../../support/values'

export type RecordPart = 'key' | 'value'

/** Never called for a null key or value. */
export type Decoder<T> = (bytes: Buffer, where: { record: KafkaRecord; part: RecordPart }) => T | Promise<T>

/**
 * What the generic decoders return. Without `& object`, TypeScript puts off a generic call that returns a function,
 * such as `json({ schema })`, until it has typed the handler of `eachEvent`, and then the value has no type.
 */
export type BytesDecoder<Result> = ((bytes: Uint8Array) => Result) & object

const QUOTES_NO_PAYLOAD = Symbol.for('kafka-otel.quotes-no-payload')

/** A refusal in our own words. They quote nothing of the payload, so they may reach logs and spans. */
export class FormatError extends Error {
  static {
    Object.assign(this.prototype, { name: 'FormatError', [QUOTES_NO_PAYLOAD]: true })
  }
}

export function isFormatError(error: unknown): error is FormatError {
  return isObject(error) && error[QUOTES_NO_PAYLOAD] === true
}
