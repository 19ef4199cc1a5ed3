import type { Kafka } from 'kafkajs'
import { aCount, aFunction, aName, check, checkOptions, oneOf, withMethods } from '../support/validate'
import type { Rule } from '../support/validate'
import { isObject } from '../support/values'
import { STORE } from './checkpoints/checkpoint'
import { Read } from './read'
import type { ReadOptions, ReadResult } from './read'

export { fileCheckpoint } from './checkpoints/file'
export { groupCheckpoint } from './checkpoints/group'

export type { HeaderValue, IncomingHeaders, KafkaMessage, KafkaRecord, TimestampType } from '../model/record'
export type { Checkpoint } from './checkpoints/checkpoint'
export type { LostRange } from './data-loss'
export type { ReadOptions, ReadProgress, ReadResult } from './read'

// Confluent's Kafka has no logger().
const aKafkajsKafka: Rule = { ...withMethods('consumer', 'logger'), expected: 'a Kafka from kafkajs' }

const RULES: Record<keyof ReadOptions, Rule> = {
  topic: aName,
  eachMessage: aFunction,
  checkpoint: {
    expected: 'made by fileCheckpoint() or groupCheckpoint()',
    accepts: (value) => isObject(value) && STORE in value,
  },
  finish: aFunction,
  signal: withMethods('throwIfAborted'),
  onProgress: aFunction,
  onDataLoss: oneOf('throw', 'continue'),
  timeoutMs: aCount,
}

/**
 * Reads committed records up to the end offsets of the moment, each in its span, and then resolves.
 * A wrapped `kafka` brings its tracing options.
 */
export async function readTopic(kafka: Kafka, options: ReadOptions): Promise<ReadResult> {
  check('kafka', kafka, aKafkajsKafka)
  checkOptions(options, RULES)
  check('option topic', options?.topic, aName)
  check('option eachMessage', options.eachMessage, aFunction)
  return new Read(kafka, options).run()
}
