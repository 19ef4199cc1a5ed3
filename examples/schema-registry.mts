// A Schema Registry client as the decoder, in a job that reads what is new in a topic and ends.
import { SchemaRegistry } from '@kafkajs/confluent-schema-registry'
import { eachEvent } from 'kafka-otel'
import { fileCheckpoint, readTopic } from 'kafka-otel/reader'
import { plainKafka } from './setup.mts'

const [topic = 'orders', checkpoint = 'orders.checkpoint.json', host = 'http://localhost:8081'] = process.argv.slice(2)
const registry = new SchemaRegistry({ host })

const { records } = await readTopic(plainKafka('nightly-job'), {
  topic,
  checkpoint: fileCheckpoint(checkpoint),
  eachMessage: eachEvent(({ value }) => console.log(`order ${value?.id}`), {
    decode: { value: (bytes: Buffer): Promise<{ id: number }> => registry.decode(bytes) },
  }),
})
console.log(`${records} new records`)
