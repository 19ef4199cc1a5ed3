import assert from 'node:assert/strict'
import { test } from 'node:test'
import { consumerStatus } from 'kafka-otel'
import { startReceiver } from '../../scripts/services/otlp-receiver.mjs'
import { brokers, createTopic, kafkajsClient, plainKafka, produce, until, using } from '../support/broker.mjs'
import { recordLag, valuesBy } from '../support/metrics.mjs'
import { IMPORT } from '../support/preloaded.mjs'
import { inline, start, succeed } from '../support/programs.mjs'
import { lagSuite, many, startConsumer } from './lag-suite.mjs'

lagSuite(kafkajsClient)

const idle = { eachMessage: async () => {} }

test('lag goes on rising after a crash, until another member takes the partition', async (t) => {
  const topic = await createTopic()
  await produce(topic, many(10))
  const [lag, other] = [recordLag(), recordLag()]
  const eachMessage = async ({ message }) => assert.notEqual(message.offset, '3')
  const retry = { retries: 0, restartOnFailure: async () => false }
  await startConsumer(t, kafkajsClient, topic, lag, { eachMessage }, { retry })
  const events = () => valuesBy(lag.collect, 'kafka_otel.consumer.events', 'kafka_otel.consumer.event')
  await until(async () => (await events()).crash, 'the crash')
  await produce(topic, many(5))
  await lag.becomes({ 0: 12 })
  assert.deepEqual(await events(), { join: 1, crash: 1 })
  await startConsumer(t, kafkajsClient, topic, other, idle)
  await Promise.all([lag.becomes({}), other.becomes({ 0: 0 })])
})

test('the preload exports lag over OTLP, with no option set', async (t) => {
  const [topic, receiver] = await Promise.all([createTopic(), startReceiver()])
  t.after(receiver.stop)
  await produce(topic, many(10))
  const [node, args] = inline(`
    import { Kafka } from 'kafkajs'
    const consumer = new Kafka({ brokers: ${JSON.stringify(brokers())}, logLevel: 0 }).consumer({ groupId: '${topic}' })
    await consumer.subscribe({ topic: '${topic}', fromBeginning: true })
    await consumer.run({ eachMessage: ({ message }) => new Promise((resolve) => message.offset < 3 && resolve()) })`)
  const env = {
    OTEL_EXPORTER_OTLP_ENDPOINT: receiver.endpoint,
    OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json',
    OTEL_METRICS_EXPORTER: 'otlp',
    OTEL_METRIC_EXPORT_INTERVAL: '200',
  }
  const service = start(node, [...IMPORT, ...args], { env })
  t.after(() => service.child.kill('SIGKILL'))
  const exported = (name) =>
    receiver.metricBodies
      .flatMap((body) => JSON.parse(body).resourceMetrics[0].scopeMetrics[0].metrics)
      .findLast((metric) => metric.name === `kafka_otel.consumer.${name}`)
  await until(() => exported('lag')?.gauge.dataPoints[0].asDouble === 7, 'a lag of 7')
  const { unit, gauge } = exported('lag_time')
  assert.deepEqual([unit, gauge.dataPoints.map(({ asDouble }) => asDouble > 0 && asDouble < 120)], ['s', [true]])
})

test('lag comes with metrics that start after the consumer, but not under lag: false, and says nothing unasked', async () => {
  const topic = await createTopic()
  await produce(topic, many(2))
  const program = inline(`
    import { setTimeout as sleep } from 'node:timers/promises'
    import { metrics } from '@opentelemetry/api'
    import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics'
    import { Kafka } from 'kafkajs'
    import { traceConsumer, traceKafka } from 'kafka-otel'
    const kafka = () => new Kafka({ brokers: ${JSON.stringify(brokers())}, logLevel: 0 })
    const config = (name) => ({ groupId: '${topic}-' + name, maxWaitTimeInMs: 100 })
    const consumers = [
      traceKafka(kafka()).consumer(config('default')),
      traceKafka(kafka(), { lag: false }).consumer(config('off')),
      traceConsumer(kafka().consumer(config('unseen'))),
    ]
    const reader = new (class extends MetricReader {})()
    const running = Promise.all(consumers.map(async (consumer) => {
      await consumer.subscribe({ topic: '${topic}', fromBeginning: true })
      await consumer.run({ eachMessage: async () => void (await started) })
    }))
    const started = running.then(() => metrics.setGlobalMeterProvider(new MeterProvider({ readers: [reader] })))
    await started
    const lag = async () => (await reader.collect()).resourceMetrics.scopeMetrics[0]?.metrics.find(({ descriptor }) => descriptor.name.endsWith('.lag'))
    while (!(await lag())) await sleep(50)
    await sleep(300)
    console.log((await lag()).dataPoints.map(({ attributes }) => attributes['messaging.consumer.group.name']).join())
    await Promise.all(consumers.map((consumer) => consumer.disconnect()))`)
  const { stdout, stderr } = await succeed(...program, { timeout: 30_000 })
  assert.deepEqual([stdout, stderr.match(/.*kafka-otel.*/g)], [`${topic}-default\n`, null])
})

test('while polls fail, lag is unknown, one warning says so for each outage, and records flow', async (t) => {
  const warn = t.mock.method(console, 'warn', () => {})
  const topic = await createTopic()
  const lag = recordLag()
  let handled = 0
  let cluster
  const kafka = plainKafka()
  // The second consumer is the one that lends the monitor its connection.
  const consumer = ({ partitionAssigners: [assigner] = [], ...config }) =>
    kafka.consumer(assigner ? { ...config, partitionAssigners: [(given) => (cluster = assigner(given))] } : config)
  await startConsumer(t, { ...kafkajsClient, kafka: () => ({ consumer }) }, topic, lag, {
    eachMessage: async () => void handled++,
  })
  await lag.becomes({ 0: 0 })
  const broken = t.mock.method(cluster, 'refreshMetadata', () => Promise.reject(new Error('no route')))
  await lag.becomes({})
  assert.deepEqual(await lag.read('lag_unknown'), { 0: 1 })
  await produce(topic, many(1))
  await until(() => handled === 1 && broken.mock.callCount() > 3, 'the record')
  broken.mock.restore()
  await lag.becomes({ 0: 0 })
  t.mock.method(cluster, 'refreshMetadata', () => Promise.reject(new Error('again')))
  await until(() => warn.mock.callCount() === 2, 'a second warning')
  assert.deepEqual(
    warn.mock.calls.map((call) => call.arguments[0]),
    ['no route', 'again'].map((why) => `kafka-otel: lag is unknown where offsets cannot be read (${why}).`),
  )
})

for (const ending of ['disconnect', 'crash']) {
  test(`the process ends by itself after a ${ending}`, async () => {
    const topic = await createTopic()
    await produce(topic, many(1))
    const program = inline(`
      import { MeterProvider } from '@opentelemetry/sdk-metrics'
      import { Kafka } from 'kafkajs'
      import { traceKafka } from 'kafka-otel'
      const kafka = traceKafka(new Kafka({ brokers: ${JSON.stringify(brokers())}, logLevel: 0 }), { lag: { intervalMs: 50 }, meterProvider: new MeterProvider() })
      const consumer = kafka.consumer({ groupId: '${topic}', maxWaitTimeInMs: 100, retry: { retries: 0, restartOnFailure: async () => false } })
      await consumer.subscribe({ topic: '${topic}', fromBeginning: true })
      await consumer.run({ async eachMessage() {
        await new Promise((resolve) => setTimeout(resolve, 400))
        console.log('handled')
        ${ending === 'crash' ? "throw new Error('no')" : 'consumer.disconnect()'}
      } })`)
    assert.equal((await succeed(...program, { timeout: 30_000 })).stdout, 'handled\n')
  })
}

test('a handler slower than its session is the reason of the next join, and its record comes again, marked', async (t) => {
  const warn = t.mock.method(console, 'warn', () => {})
  const topic = await createTopic()
  await produce(topic, many(1))
  const lag = recordLag()
  let calls = 0
  const members = () => using(plainKafka().admin(), async (it) => (await it.describeGroups([topic])).groups[0].members)
  async function eachMessage() {
    if (++calls > 1) return
    await until(async () => (await members()).length === 0, 'the eviction')
    // The broker's clock starts before the handler's, and so runs out first.
    await until(() => warn.mock.callCount() > 0, 'the warning')
  }
  await startConsumer(t, kafkajsClient, topic, lag, { eachMessage }, { sessionTimeout: 6000, heartbeatInterval: 500 })
  await lag.becomes({ 0: 1 }, 'redeliveries')
  const reasons = await valuesBy(lag.collect, 'kafka_otel.consumer.events', 'kafka_otel.consumer.reason')
  assert.ok(reasons['slow-handler'] >= 1, JSON.stringify(reasons))
  assert.match(warn.mock.calls[0].arguments[0], /offset 0 .* past the sessionTimeout of 6000 ms/)
})

test('the record whose TypeError has stopped kafkajs for good is named', async (t) => {
  const warn = t.mock.method(console, 'warn', () => {})
  const topic = await createTopic()
  await produce(topic, many(5))
  const eachMessage = async ({ message }) => void (message.offset === '3' && message.missing.field)
  const consumer = await startConsumer(t, kafkajsClient, topic, recordLag(), { eachMessage })
  await until(() => consumerStatus(consumer).state === 'crashed', 'the crash')
  assert.match(
    warn.mock.calls[0].arguments[0],
    new RegExp(`TypeError.*${topic}, partition 0, offset 3|${topic}, partition 0, offset 3.*TypeError`),
  )
})
