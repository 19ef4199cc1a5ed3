import { bytesOf } from '../../payloads/decoders/exact-json'
import type { ClientRecord, ConsumedRecord, KafkaRecord, OutgoingHeaders } from '../../payloads/record'
import { aFunction, aName, anObject, check, checkOptions, either, oneOf } from '../../support/validate'
import type { Rule } from '../../support/validate'
import { isObject } from '../../support/values'
import { CODECS } from '../clients/adapter'
import type { Codec, Letter, LetterSender } from '../clients/adapter'
import { autocommitOf, letterSenderFor, recordOf, storedRecordOf } from '../clients/table'
import { activeRecordContext } from '../context'
import { isDecoderOutage } from '../events/decode-error'
import { markOutcome } from '../events/outcome'
import { failureOf } from '../failure'
import { clientOf } from '../record-owner'
import { writableHeaders } from './kept-headers'
import { letterHeaders } from './letter-headers'

/** A producer or a transaction of the KafkaJS API, wrapped or not. */
export interface DeadLetterSender {
  send(request: {
    topic: string
    messages: { key: Buffer | null; value: Buffer | null; headers: OutgoingHeaders }[]
  }): unknown
}

/** A producer or a transaction of @platformatic/kafka, or node-rdkafka's `HighLevelProducer`. */
type OtherSender =
  | { initIdempotentProducer: unknown; send: unknown }
  | { addOffset: unknown; send: unknown }
  | { setValueSerializer: unknown; produce: unknown }

export interface DeadLetterOptions {
  /** What the record counts as. Default: `'dead-lettered'`. */
  outcome?: 'dead-lettered' | 'retried'
  /** A codec's name, or one of kafkajs's `CompressionTypes`. Default: gzip for a record that is too large without. */
  compression?: Codec | 0 | 1 | 2 | 3 | 4
  /** Further headers, which replace those of the same name. */
  headers?: OutgoingHeaders | ((error: unknown, record: KafkaRecord) => OutgoingHeaders)
}

const aSender: Rule = {
  expected: 'an object with send(), or a HighLevelProducer',
  accepts: (value) => letterSenderFor(value) !== undefined,
}
const aCodecNumber: Rule = {
  expected: "one of kafkajs's CompressionTypes",
  accepts: (value) => typeof value === 'number' && value in CODECS,
}

/** A little under the 1 MiB that a topic takes by default. */
const LARGE_BYTES = 900_000

/** Makes a function, for `onDecodeError`, `onError` or a `catch`, that sends the record to another topic in the same trace. */
export function deadLetter(
  sender: DeadLetterSender | OtherSender,
  topic: string | ((record: KafkaRecord) => string),
  options?: DeadLetterOptions,
): (error: unknown, record: ClientRecord) => Promise<void> {
  check('sender', sender, aSender)
  check('topic', topic, either(aName, aFunction))
  checkOptions(options, {
    outcome: oneOf('dead-lettered', 'retried'),
    compression: either(oneOf(...CODECS), aCodecNumber),
    headers: either(anObject, aFunction),
  })
  const { outcome = 'dead-lettered', compression, headers: more } = options ?? {}
  const codec = typeof compression === 'number' ? CODECS[compression] : compression
  const letterSender = letterSenderFor(sender)!
  letterSender.check?.()
  if (codec !== undefined && letterSender.largeLetterAdvice !== undefined)
    throw new TypeError(
      "kafka-otel: this client cannot compress one send. Set deadLetter's compression on the producer.",
    )

  async function park(error: unknown, record: ConsumedRecord): Promise<void> {
    const failure = failureOf(error)
    // Neither says anything about the record.
    if (isDecoderOutage(error) || failure.kind === 'rebalance') throw error
    const destination = typeof topic === 'string' ? topic : topic(record.original)
    check('the dead-letter topic', destination, aName)
    const consumer = clientOf(record, activeRecordContext().handling)
    const added = typeof more === 'function' ? more(error, record.original) : more
    try {
      letterSender.check?.()
      const stored = storedRecordOf(record)
      const own = writableHeaders({ ...stored.headers, ...added }, letterSender.canWrite)
      const headers = {
        ...letterHeaders(consumer, Object.create(record, { headers: { value: own } }), destination, error),
        ...added,
      }
      await send(
        letterSender,
        { topic: destination, key: bytesOf(stored.key), value: bytesOf(stored.value), headers },
        codec,
      )
    } catch (cause) {
      throw notSent(cause, record, destination, letterSender)
    }
    markOutcome(record, outcome, failure)
  }

  return async (error, given) => {
    const record = recordOf(given)
    const autocommit = autocommitOf(record)
    try {
      await park(error, record)
    } catch (thrown) {
      await autocommit?.hold(record)
      throw thrown
    }
    autocommit?.release(record)
  }
}

async function send(sender: LetterSender, letter: Letter, codec: Codec | undefined): Promise<unknown> {
  if (sender.largeLetterAdvice !== undefined) return sender.send(letter, undefined)
  if (codec !== undefined) return sender.send(letter, codec)
  if (letter.value !== null && letter.value.length > LARGE_BYTES) return sender.send(letter, 'gzip')
  try {
    return await sender.send(letter, undefined)
  } catch (error) {
    if (failureOf(error).kind !== 'too-large') throw error
    return sender.send(letter, 'gzip')
  }
}

/** Of the cause's class and with its fields, since those tell a consumer whether to retry. */
function notSent(cause: unknown, record: ConsumedRecord, destination: string, sender: LetterSender): Error {
  const { topic, partition, offset } = record
  const { message = 'no reason given', kind } = failureOf(cause)
  const advice = kind === 'too-large' && sender.largeLetterAdvice ? `. ${sender.largeLetterAdvice}` : ''
  const error = new Error(
    `Could not send ${topic}, partition ${partition}, offset ${offset} to the dead-letter topic ${destination}: ${message}${advice}`,
    { cause },
  )
  if (!isObject(cause)) return error
  const { message: _message, stack: _stack, cause: _cause, ...fields } = cause
  for (const [name, value] of Object.entries({ name: cause.name ?? error.name, ...fields })) {
    Object.defineProperty(error, name, { value, writable: true, configurable: true, enumerable: name in fields })
  }
  return cause instanceof Error && !(cause instanceof DOMException)
    ? Object.setPrototypeOf(error, Object.getPrototypeOf(cause))
    : error
}
