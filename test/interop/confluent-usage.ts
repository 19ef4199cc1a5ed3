// Compiled, and never run.
import { KafkaJS } from '@confluentinc/kafka-javascript'
import {
  deadLetter,
  eachEvent,
  injectContext,
  traceConsumer,
  traceKafka,
  traceProducer,
  withRecordSpan,
} from 'kafka-otel'
import { json } from 'kafka-otel/decoders'

export async function usage(): Promise<void> {
  const kafka: KafkaJS.Kafka = traceKafka(new KafkaJS.Kafka({ kafkaJS: { brokers: [] } }))
  const producer = traceProducer(kafka.producer())
  const consumer = traceConsumer(kafka.consumer({ kafkaJS: { groupId: 'usage' } }))
  await consumer.run({
    eachMessage: eachEvent(({ value }) => value?.id.toFixed(), {
      decode: { value: json<{ id: number }>() },
      onDecodeError: deadLetter(producer, 'failures'),
    }),
    async eachBatch({ batch: { topic, partition, messages } }) {
      const out = messages.map((message) =>
        withRecordSpan({ topic, partition, message }, () => ({ value: 'v', headers: injectContext(message.headers) })),
      )
      await producer.send({ topic, messages: out })
    },
  })
  await producer.flush()
  // @ts-expect-error: the result is Confluent's producer, not `any`
  producer.noSuchMethod()
}
