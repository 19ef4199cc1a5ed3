// Answers a liveness probe with 503 while a handler is stuck or the consumer has crashed, and says on which record.
import { createServer } from 'node:http'
import { consumerStatus, traceKafka } from 'kafka-otel'
import { disconnectOnSignal, plainKafka } from './setup.mts'

const [topic = 'orders', port = '8080'] = process.argv.slice(2)
const kafka = traceKafka(plainKafka('liveness'), { stuckAfterMs: 1000 })
const consumer = kafka.consumer({ groupId: `${topic}-liveness`, maxWaitTimeInMs: 200 })

const probe = createServer((_, response) => {
  const status = consumerStatus(consumer)
  response.statusCode = status.state === 'stuck' || status.state === 'crashed' ? 503 : 200
  response.end(JSON.stringify(status))
})
probe.listen(Number(port), process.env.HOST ?? '127.0.0.1').unref()

disconnectOnSignal(consumer)
await consumer.subscribe({ topic, fromBeginning: true })
// Each record's value is the number of milliseconds that its work takes.
await consumer.run({ eachMessage: ({ message }) => new Promise((done) => setTimeout(done, Number(message.value))) })
