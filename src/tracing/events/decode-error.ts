import { failureOf } from '../failure'
import { isFormatError } from '../../payloads/decoders/decoder'
import type { RecordPart } from '../../payloads/decoders/decoder'
import { isOutage } from '../../payloads/decoders/outage'
import type { KafkaRecord } from '../../payloads/record'
import { isObject } from '../../support/values'

const BRAND = Symbol.for('kafka-otel.DecodeError')

/** A key or value that its decoder refused. The message never quotes the payload; `cause` may. */
export class DecodeError extends Error {
  readonly topic: string
  readonly partition: number
  readonly offset: string
  readonly part: RecordPart
  declare readonly cause: unknown

  constructor({ topic, partition, message }: KafkaRecord, part: RecordPart, cause: unknown) {
    const kind = isFormatError(cause) ? cause.message : failureOf(cause).type
    super(`Could not decode the ${part} of ${topic}, partition ${partition}, offset ${message.offset}: ${kind}`, {
      cause,
    })
    this.topic = topic
    this.partition = partition
    this.offset = String(message.offset)
    this.part = part
  }

  /** Also true for an error from another copy of this package. */
  static override [Symbol.hasInstance](value: unknown): boolean {
    return this === DecodeError ? isObject(value) && BRAND in value : super[Symbol.hasInstance](value)
  }

  static {
    Object.assign(this.prototype, { name: 'DecodeError', [BRAND]: true })
  }
}

/** True when a decoder failed because a service of its own did, which says nothing about the record. */
export function isDecoderOutage(error: unknown): boolean {
  return error instanceof DecodeError && isOutage(error.cause)
}
