import { isObject } from '../../support/values'

/** Kafka's code for an error of kafkajs or of Confluent's client, whose names for the codes start with `ERR_`. */
export function kafkajsErrorCode(error: Record<PropertyKey, unknown>): string | undefined {
  const { name } = error
  const type = typeof name === 'string' && name.startsWith('KafkaJS') ? error.type : librdkafkaCode(error)
  if (typeof type !== 'string') return undefined
  // ERR_UNKNOWN is the default there, and says less than the class.
  if (type.startsWith('ERR_')) return type === 'ERR_UNKNOWN' ? undefined : type.slice('ERR_'.length)
  return name === 'KafkaJSProtocolError' ? type : undefined
}

/** Confluent's client lets some of librdkafka's errors through. They have a number, and their class has the names. */
function librdkafkaCode({ code, constructor }: Record<PropertyKey, unknown>): string | undefined {
  const names: unknown = typeof code === 'number' && constructor && Reflect.get(constructor, 'codes')
  return isObject(names) ? Object.keys(names).find((name) => names[name] === code) : undefined
}
