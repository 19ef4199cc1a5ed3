// An application that knows nothing of tracing. It sends a record to FROM, relays it to TO, and then does THEN.
module.exports = async function relay(Kafka, isConfluent) {
  const { FROM, TO, THEN = 'disconnect' } = process.env
  const inBlock = (config) => (isConfluent ? { kafkaJS: config } : config)
  const kafka = new Kafka(inBlock({ brokers: process.env.KAFKA_BROKERS.split(','), logLevel: 0 }))
  const producer = kafka.producer()
  const fromBeginning = { fromBeginning: true }
  const consumer = kafka.consumer(inBlock({ groupId: FROM, maxWaitTimeInMs: 50, ...(isConfluent && fromBeginning) }))
  await Promise.all([producer.connect(), consumer.connect()])
  await producer.send({ topic: FROM, messages: [{ key: 'k', value: 'v' }] })
  await consumer.subscribe({ topic: FROM, ...(!isConfluent && fromBeginning) })
  await new Promise((resolve) => {
    const eachMessage = ({ message: { key, value, headers } }) =>
      producer.send({ topic: TO, messages: [{ key, value, headers }] }).then(() => void setImmediate(resolve))
    consumer.run({ eachMessage })
  })

  const disconnect = () => Promise.all([consumer.disconnect(), producer.disconnect()])
  if (THEN === 'disconnect') return disconnect()
  if (THEN === 'exit') return disconnect().then(() => process.exit(3))
  if (THEN === 'handle') {
    process.on('SIGTERM', () => (console.log(`${process.listenerCount('SIGTERM')} listener`), disconnect()))
  }
  if (THEN === 'raise again') {
    process.once('SIGTERM', () => disconnect().then(() => process.kill(process.pid, 'SIGTERM')))
  }
  console.log('waiting')
}
