import { isObject } from '../../support/values'

/** The error of a delivery report of node-rdkafka has librdkafka's words in lower case, and no code. These are common. */
const REPORTED = new Map<unknown, string>([
  ['message size too large', 'ERR_MSG_SIZE_TOO_LARGE'],
  ['unknown topic or partition', 'ERR_UNKNOWN_TOPIC_OR_PART'],
  ['topic authorization failed', 'ERR_TOPIC_AUTHORIZATION_FAILED'],
  ['message timed out', 'ERR__MSG_TIMED_OUT'],
])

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
function librdkafkaCode({ code, constructor, message }: Record<PropertyKey, unknown>): string | undefined {
  if (code === -1 && REPORTED.has(message)) return REPORTED.get(message)
  const names: unknown = typeof code === 'number' && constructor && Reflect.get(constructor, 'codes')
  return isObject(names) ? Object.keys(names).find((name) => names[name] === code) : undefined
}
