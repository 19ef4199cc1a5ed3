/** Kafka's code for an error of kafkajs or of Confluent's client, which has it behind `ERR_` on every error. */
export function kafkajsErrorCode({ name, type }: Record<PropertyKey, unknown>): string | undefined {
  if (typeof type !== 'string' || typeof name !== 'string' || !name.startsWith('KafkaJS')) return undefined
  // ERR_UNKNOWN is the default there, and says less than the class.
  if (type.startsWith('ERR_')) return type === 'ERR_UNKNOWN' ? undefined : type.slice('ERR_'.length)
  return name === 'KafkaJSProtocolError' ? type : undefined
}
