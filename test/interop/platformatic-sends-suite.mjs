import { Producer, stringSerializers } from '@platformatic/kafka'
import { traceProducer } from 'kafka-otel'
import { largeSendsSuite } from '../broker/large-sends-suite.mjs'
import { brokers } from '../support/broker.mjs'

largeSendsSuite(
  '@platformatic/kafka',
  async (t) => {
    const options = { clientId: 'tests', bootstrapBrokers: brokers(), serializers: stringSerializers }
    const producer = traceProducer(new Producer(options))
    t.after(() => producer.close())
    return async (topic, values) => {
      const { offsets } = await producer.send({ messages: values.map((value) => ({ topic, value })) })
      return offsets.map(({ partition, offset }) => ({ partition, offset: Number(offset) }))
    }
  },
  { largest: 1_048_500 },
)
