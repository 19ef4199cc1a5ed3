// The clients that we know, and the questions that are put to each in turn.
import type { ClientRecord, ConsumedRecord, KafkaRecord } from '../../payloads/record'
import { invoke } from '../../support/call'
import type { Call } from '../../support/call'
import { check } from '../../support/validate'
import type { Rule } from '../../support/validate'
import { isObject } from '../../support/values'
import { errorCodeReaders } from '../failure'
import { openHandlingOf } from '../record-owner'
import type { ClientAdapter, Creation, LetterSender, Role, StoredRecord } from './adapter'
import { confluent } from './confluent/adapter'
import { kafkajs } from './kafkajs/adapter'
import { platformatic } from './platformatic/adapter'
import { rdkafka } from './rdkafka/adapter'
import type { Autocommit } from './shared/autocommit'

/** kafkajs comes last, since it also stands for anything else with its methods, such as a mock. */
const ADAPTERS: readonly ClientAdapter[] = [platformatic, rdkafka, confluent, kafkajs]

errorCodeReaders.push(...ADAPTERS.map((adapter) => adapter.errorCodeOf))

export const CLIENT_NAMES = "kafkajs, @platformatic/kafka, node-rdkafka or Confluent's package"

function firstAnswer<T>(ask: (adapter: ClientAdapter) => T | undefined): T | undefined {
  for (const adapter of ADAPTERS) {
    const answer = ask(adapter)
    if (answer !== undefined) return answer
  }
  return undefined
}

export function adapterFor(role: Role, client: object): ClientAdapter | undefined {
  return ADAPTERS.find((adapter) => adapter.recognises(role, client))
}

export function makeClient(role: Role, call: Call): { made: unknown; creation: Creation } {
  const result = firstAnswer((adapter) => adapter.make?.(role, call))
  return result ?? { made: invoke(call), creation: { kafka: call.self, config: call.args[0] } }
}

export function isInnerClient(client: object): boolean {
  return ADAPTERS.some((adapter) => adapter.owns?.(client))
}

export function letterSenderFor(sender: unknown): LetterSender | undefined {
  return isObject(sender) ? firstAnswer((adapter) => adapter.letterSenderFor(sender)) : undefined
}

export function storedRecordOf(record: ConsumedRecord): StoredRecord {
  // A handler may have put what it parsed onto the message. The handling has the fields from before that.
  const delivered = openHandlingOf(record)?.record
  const unchanged = delivered?.message === record.message ? delivered : record
  return firstAnswer((adapter) => adapter.storedRecordOf?.(record)) ?? unchanged
}

/** Undefined unless the record's consumer commits what it has only fetched. */
export function autocommitOf(record: ConsumedRecord): Autocommit | undefined {
  return firstAnswer((adapter) => adapter.autocommitOf?.(record))
}

const aRecord: Rule = {
  expected: '{ topic, partition, message }, or a message of @platformatic/kafka or node-rdkafka',
  accepts: () => false,
}

/** Takes a record from the application, whichever client it came from. */
export function recordOf(given: ClientRecord, name = 'record'): ConsumedRecord {
  const read = (value: unknown): ConsumedRecord | undefined =>
    isObject(value) && typeof value.topic === 'string' ? firstAnswer((adapter) => adapter.recordOf?.(value)) : undefined
  const record = read((given as KafkaRecord | undefined)?.source) ?? read(given)
  if (record === undefined) check(name, given, aRecord)
  return record!
}
