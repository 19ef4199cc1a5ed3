// Compiled against the installed package, and never run.
import { Kafka } from 'kafkajs'
import type { Consumer, EachMessageHandler, Producer } from 'kafkajs'
import { z } from 'zod'
import { deadLetter, eachEvent, enrich, injectContext, traceConsumer, traceKafka, withRecordSpan } from 'kafka-otel'
import type { KafkaRecord } from 'kafka-otel'
import { json, long } from 'kafka-otel/decoders'
import { avro } from 'kafka-otel/decoders/avro'
import { csv } from 'kafka-otel/decoders/csv'
import { xml } from 'kafka-otel/decoders/xml'
import { KafkaInstrumentation } from 'kafka-otel/instrumentation'
import { otlpSpanProcessor, startTracing } from 'kafka-otel/node'
import { fileCheckpoint, readTopic } from 'kafka-otel/reader'
import { fromLambda } from 'kafka-otel/sources'
import { testRecord } from 'kafka-otel/testing'

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false
declare function typeOf<Actual>(value: Actual): { is<Expected>(proof: Same<Actual, Expected>): void }

export const decodeOrder = json<{ id: number }>()

export async function usage(record: KafkaRecord): Promise<void> {
  new KafkaInstrumentation({ detail: 'lean' }).disable()
  await otlpSpanProcessor({ protocol: 'grpc' }).shutdown()
  await startTracing({ serviceName: 'usage' }).shutdown()
  const kafka = traceKafka(new Kafka({ brokers: [] }))
  const producer = kafka.producer()
  const consumer = traceConsumer(kafka.consumer({ groupId: 'usage' }))
  typeOf(kafka).is<Kafka>(true)
  typeOf(producer).is<Producer>(true)
  typeOf(consumer).is<Consumer>(true)

  const eachMessage = eachEvent(
    ({ key, value }) => {
      typeOf(key).is<bigint | null>(true)
      typeOf(value).is<{ id: number } | null>(true)
    },
    {
      decode: { key: long(), value: json({ schema: z.object({ id: z.number() }) }) },
      onDecodeError: deadLetter(producer, 'failures'),
    },
  )
  eachEvent(({ value }) => typeOf(value).is<Record<'a', string> | null>(true), {
    decode: { value: csv({ columns: ['a'] }) },
    onDecodeError: (error, { message }) => console.log(error.part, message.offset),
  })
  eachEvent(({ key, value }) => typeOf([key, value] as const).is<readonly [number | null, unknown]>(true), {
    decode: { key: async (bytes: Buffer) => bytes.length, value: json() },
  })
  await consumer.run({ eachMessage })
  const typedByKafkajs: EachMessageHandler = eachMessage
  await typedByKafkajs(testRecord())
  await readTopic(kafka, { topic: 'orders', eachMessage, checkpoint: fileCheckpoint('orders.json') })
  await consumer.run({
    async eachBatch({ batch: { topic, partition, messages } }) {
      const out = messages.map((message) =>
        withRecordSpan({ topic, partition, message }, () => ({ value: 'v', headers: injectContext(message.headers) })),
      )
      await producer.send({ topic, messages: out })
    },
  })

  typeOf((await enrich(record)).value).is<Buffer | null>(true)
  const table = await enrich(record, { decode: { key: avro<string>('string'), value: csv({ columns: ['a', 'b'] }) } })
  typeOf(table.key).is<string | null>(true)
  typeOf(table.value).is<Record<'a' | 'b', string> | null>(true)
  const document = await enrich(record, { decode: { key: async () => 1, value: xml() } })
  typeOf(document.key).is<number | null>(true)
  typeOf(document.value).is<unknown>(true)
  typeOf(withRecordSpan(fromLambda({ records: {} })[0]!, () => 'at once')).is<string>(true)

  // @ts-expect-error: no such relation
  traceKafka(kafka, { relation: 'parent' })
}
