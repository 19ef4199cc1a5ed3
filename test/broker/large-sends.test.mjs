import { traceProducer } from 'kafka-otel'
import { plainKafka } from '../support/broker.mjs'
import { largeSendsSuite, sendsOf } from './large-sends-suite.mjs'

async function open(t) {
  const producer = traceProducer(plainKafka().producer())
  await producer.connect()
  t.after(() => producer.disconnect())
  return sendsOf(producer)
}

largeSendsSuite('kafkajs', open, { largest: 1_048_500 })
