// Compiled, never run: wrapped clients keep their types, and their messages need no cast.
import confluent from '@confluentinc/kafka-javascript'
import { Consumer, Producer, stringDeserializers } from '@platformatic/kafka'
import {
  deadLetter,
  eachEvent,
  enrich,
  extractContext,
  injectContext,
  traceConsumer,
  traceProducer,
  withBatchSpan,
  withRecordSpan,
} from 'kafka-otel'
import rdkafka from 'node-rdkafka'

const config = { clientId: 'types', bootstrapBrokers: [] }
const producer: Producer = traceProducer(new Producer(config))
const consumer = traceConsumer(new Consumer({ ...config, groupId: 'types', deserializers: stringDeserializers }))
const handle = eachEvent(() => {}, { onError: deadLetter(producer, 'dlq') })

const transaction = await producer.beginTransaction()

for await (const message of await consumer.consume({ topics: [] })) {
  const length: number = withRecordSpan(message, () => message.value.length)
  withBatchSpan([message], () => length)
  const headers: Map<string, string> = injectContext(message.headers)
  extractContext(headers)
  await Promise.all([enrich(message), handle(message), deadLetter(transaction, 'dlq')(null, message)])
}

const sender: rdkafka.HighLevelProducer = traceProducer(new rdkafka.HighLevelProducer({}))
traceConsumer(new rdkafka.KafkaConsumer({}, {})).on('data', (message) => {
  sender.produce('next', null, message.value, null, null, injectContext(message.headers ?? []), () => {})
  extractContext(injectContext(message.headers))
  void deadLetter(sender, 'dlq')(null, message)
})
traceConsumer(new confluent.KafkaConsumer({}, {})).on('data', handle)
