const { eachEvent, traceKafka } = require('kafka-otel')
const { json } = require('kafka-otel/decoders')
const { Kafka, logLevel } = require('kafkajs')

/** Forwards the `id` of one record, and resolves with it. `prepare` is given the producer first. */
module.exports = async function relayOne(from, to, prepare) {
  const kafka = traceKafka(new Kafka({ brokers: process.env.KAFKA_BROKERS.split(','), logLevel: logLevel.NOTHING }))
  const producer = kafka.producer()
  const consumer = kafka.consumer({ groupId: from, maxWaitTimeInMs: 100 })
  prepare?.(producer)
  await Promise.all([producer.connect(), consumer.connect()])
  await consumer.subscribe({ topic: from, fromBeginning: true })
  const id = await new Promise((resolve) => {
    async function forward({ value }) {
      await producer.send({ topic: to, messages: [{ value: String(value.id) }] })
      resolve(value.id)
    }
    consumer.run({ eachMessage: eachEvent(forward, { decode: { value: json() } }) })
  })
  await consumer.disconnect()
  await producer.disconnect()
  return id
}
