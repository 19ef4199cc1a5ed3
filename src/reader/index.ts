import type { Kafka } from 'kafkajs'
import { aBoolean, aCount, aFunction, aName, check, checkOptions, oneOf, withMethods } from '../support/validate'
import type { Rule } from '../support/validate'
import { isObject } from '../support/values'
import { traceEachMessage } from '../tracing/clients/kafkajs/consumer'
import { wrappingOf } from '../tracing/clients/shared/intercept'
import { DEFAULT_CLIENT } from '../tracing/traced-client'
import { OPEN } from './checkpoints/checkpoint'
import { Read } from './read'
import type { ReadOptions, ReadResult } from './read'
import type { RecordWalker } from './record-walker'
import { WINDOW_OPTIONS } from './window'

export { fileCheckpoint } from './checkpoints/file'
export { groupCheckpoint } from './checkpoints/group'

export type { HeaderValue, IncomingHeaders, KafkaMessage, KafkaRecord, TimestampType } from '../payloads/record'
export type { Checkpoint } from './checkpoints/checkpoint'
export type { GroupCheckpointOptions } from './checkpoints/group'
export type { LostRange } from './data-loss'
export type { ReadOptions, ReadProgress, ReadResult } from './read'

// Confluent's Kafka has no logger().
const aKafkajsKafka: Rule = { ...withMethods('consumer', 'logger'), expected: 'a Kafka from kafkajs' }
const isWhole = (value: unknown): boolean => Number.isSafeInteger(value) && Number(value) >= 0
const aTime: Rule = {
  expected: 'a Date or epoch milliseconds',
  accepts: (value) => Number.isFinite(isObject(value) && typeof value.getTime === 'function' ? value.getTime() : value),
}

const RULES: Record<keyof ReadOptions, Rule> = {
  topic: aName,
  eachMessage: aFunction,
  checkpoint: {
    expected: 'made by fileCheckpoint() or groupCheckpoint()',
    accepts: (value) => isObject(value) && OPEN in value,
  },
  since: aTime,
  until: aTime,
  tail: { expected: 'a whole number from 0', accepts: isWhole },
  partition: {
    expected: 'a partition number, or an array of them',
    accepts: (value) => [value].flat().length > 0 && [value].flat().every(isWhole),
  },
  offset: { expected: 'a whole number', accepts: (value) => !isObject(value) && /^-?\d{1,19}$/.test(String(value)) },
  follow: aBoolean,
  finish: aFunction,
  signal: withMethods('throwIfAborted'),
  onProgress: aFunction,
  onDataLoss: oneOf('throw', 'continue'),
  timeoutMs: aCount,
  maxBatchBytes: aCount,
}

const heartbeat = async (): Promise<void> => {}

/**
 * Reads committed records up to the end offsets of the moment, each in its span, and then resolves.
 * A wrapped `kafka` brings its tracing options.
 */
export async function readTopic(kafka: Kafka, options: ReadOptions): Promise<ReadResult> {
  check('kafka', kafka, aKafkajsKafka)
  checkOptions(options, RULES)
  check('option topic', options?.topic, aName)
  check('option eachMessage', options.eachMessage, aFunction)
  const position = WINDOW_OPTIONS.find((name) => options[name] !== undefined) ?? (options.follow ? 'follow' : undefined)
  if (options.checkpoint && position)
    throw new TypeError(`kafka-otel: option ${position} does not go with a checkpoint`)
  if (options.follow && options.until !== undefined)
    throw new TypeError('kafka-otel: option follow does not go with until')

  const eachMessage = traceEachMessage(wrappingOf(kafka)?.traced ?? DEFAULT_CLIENT, options.eachMessage)
  async function eachRecord(record: RecordWalker): Promise<void> {
    const { topic, partition } = record.stretch
    await eachMessage.call(options, { topic, partition, message: record.message(), heartbeat })
  }
  // The options may be an instance of a class, whose methods a spread would lose.
  const [finish, onProgress] = [options.finish?.bind(options), options.onProgress?.bind(options)]
  return new Read(kafka, { ...options, finish, onProgress, eachRecord }).run()
}
