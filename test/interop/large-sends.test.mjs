import { promisify } from 'node:util'
import confluent from '@confluentinc/kafka-javascript'
import { traceProducer } from 'kafka-otel'
import rdkafka from 'node-rdkafka'
import { largeSendsSuite, sendsOf } from '../broker/large-sends-suite.mjs'
import { brokers } from '../support/broker.mjs'

const LIBRDKAFKA = { largest: 999_950, repeats: false }
const config = () => ({ 'bootstrap.servers': brokers().join(), log_level: 0 })

largeSendsSuite(
  'Confluent',
  async (t) => {
    const producer = traceProducer(new confluent.KafkaJS.Kafka().producer(config()))
    await producer.connect()
    t.after(() => producer.disconnect())
    return sendsOf(producer)
  },
  LIBRDKAFKA,
)

largeSendsSuite(
  'node-rdkafka',
  async (t) => {
    const producer = traceProducer(new rdkafka.HighLevelProducer(config()))
    await promisify(producer.connect).call(producer, {})
    t.after(() => promisify(producer.disconnect).call(producer))
    const produce = promisify(producer.produce).bind(producer)
    return async (topic, values) =>
      void (await Promise.all(values.map((value) => produce(topic, null, Buffer.from(value), null, undefined))))
  },
  LIBRDKAFKA,
)
