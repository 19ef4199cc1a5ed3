import { traceKafka } from 'kafka-otel'

/** The driver of the client suite for a client that has the KafkaJS API. */
export const kafkajsDriver = (api) => ({
  name: api.name,
  tellsEvents: api.name === 'kafkajs',
  protocols: api.protocols,
  async producer(options, transactionalId) {
    const client = traceKafka(api.kafka(), options).producer(
      api.producerConfig(transactionalId ? { transactionalId } : {}),
    )
    await client.connect()
    return {
      client,
      send: (topic, key, value, headers) => client.send({ topic, messages: [{ key, value, headers }] }),
      async transaction(topic, outcome) {
        const transaction = await client.transaction()
        await transaction.send({ topic, messages: [{ value: outcome }] })
        await transaction[outcome]()
      },
      close: () => client.disconnect(),
    }
  },
  async consumer(topic, handler, options, { protocol, commits = true, defaults, topics = [topic] } = {}) {
    const manual = commits ? {} : api.manualCommit
    const config =
      protocol === 'consumer'
        ? { ...api.consumerConfig(topic, manual.consumer), 'group.protocol': protocol }
        : api.consumerConfig(topic, { heartbeatInterval: 200, ...manual.consumer })
    if (defaults) for (const name of ['maxWaitTimeInMs', 'heartbeatInterval']) delete (config.kafkaJS ?? config)[name]
    const client = traceKafka(api.kafka(), options).consumer(config)
    await client.connect()
    for (const one of topics) await client.subscribe(api.subscription(one))
    await client.run({ ...manual.run, eachMessage: async (record) => handler(record) })
    return { client, close: () => client.disconnect() }
  },
})
