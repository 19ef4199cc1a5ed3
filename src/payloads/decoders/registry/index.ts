import { aBoolean, aCount, aName, check, checkOptions, someStrings } from '../../../support/validate'
import type { Rule } from '../../../support/validate'
import { isObject } from '../../../support/values'
import type { Decoder } from '../decoder'
import { json } from '../json'
import { registryDecoder } from './decoder'
import type { SchemaRegistryOptions } from './decoder'

export type { KafkaRecord } from '../../record'
export type { Decoder, RecordPart } from '../decoder'
export type { SchemaRegistryOptions }

const aLogin: Rule = {
  expected: '{ username, password } or { token }',
  accepts: (value) =>
    isObject(value) &&
    (aName.accepts(value.token) || (aName.accepts(value.username) && typeof value.password === 'string')),
}

/** Avro, Protobuf and JSON Schema payloads, by the schemas in a registry with Confluent's API. 64-bit integers are bigints. */
export function schemaRegistry<T = unknown>(options: SchemaRegistryOptions): Decoder<T> & object {
  checkOptions(options, { url: aName, auth: aLogin, headers: someStrings, logicalTypes: aBoolean, timeoutMs: aCount })
  check('option url', options?.url, aName)
  return registryDecoder(options, json()) as Decoder<T>
}
