import assert from 'node:assert/strict'
import { join } from 'node:path'
import { test } from 'node:test'
import { propagation } from '@opentelemetry/api'
import { eachEvent, enrich, traceKafka } from 'kafka-otel'
import { boolean, double, float, int, long, short, text, uuid } from 'kafka-otel/decoders'
import { startTracing } from 'kafka-otel/node'
import { startJaeger } from '../../scripts/services/jaeger.mjs'
import { kafkaClassPath } from '../../scripts/services/kafka.mjs'
import { mavenJars } from '../../scripts/services/tools.mjs'
import { brokers, consume, createTopic, plainKafka, produce, readRaw, using } from '../support/broker.mjs'
import { reports } from '../support/command.mjs'
import { hopRecord } from '../support/pipelines.mjs'
import { TRACE_ID, TRACEPARENT } from '../support/fakes.mjs'
import { storedTrace } from '../support/jaeger.mjs'
import { produceWithJava } from '../support/java.mjs'
import { recordMetrics, valuesBy } from '../support/metrics.mjs'
import { javaProgram } from './support.mjs'

const AGENT_VERSION = '2.34.0'

async function relayUnderAgent(jaeger) {
  const folder = await mavenJars('Agent', [`io.opentelemetry.javaagent:opentelemetry-javaagent:${AGENT_VERSION}`])
  const flags = [`-javaagent:${join(folder, `opentelemetry-javaagent-${AGENT_VERSION}.jar`)}`]
  const run = await javaProgram('Relay', await kafkaClassPath())
  const env = {
    OTEL_EXPORTER_OTLP_ENDPOINT: jaeger.endpoint,
    OTEL_METRICS_EXPORTER: 'none',
    OTEL_LOGS_EXPORTER: 'none',
  }
  return (service, from, to) =>
    run([brokers().join(), from, to, '2'], { flags, env: { ...env, OTEL_SERVICE_NAME: service } })
}

test("a hop through Java's agent is on the map as an unknown service, and the next one goes on from it", async (t) => {
  const jaeger = await startJaeger()
  t.after(jaeger.stop)
  const [a, b, c] = await Promise.all([createTopic(), createTopic(), createTopic()])
  await produce(
    a,
    [1, 2].map((n) => hopRecord({ service: 'shop é', topic: a }, n)),
  )
  await (
    await relayUnderAgent(jaeger)
  )('java', a, b)
  const kafka = traceKafka(plainKafka(), { lineage: { service: 'node' } })
  let sent = 0
  await using(kafka.producer(), (producer) => {
    const eachMessage = () => producer.send({ topic: c, messages: [{ value: 'v' }] }).then(() => sent++)
    return consume(kafka, b, { eachMessage }, () => sent === 2)
  })
  const { hops } = (await reports(['map', a, b, c])).report
  assert.deepEqual(
    [a, b, c].map((topic) =>
      hops.filter(({ to }) => to === topic).map(({ from, service, records }) => [from, service, records]),
    ),
    [[[null, 'shop é', 2]], [[a, null, 2]], [[b, 'node', 2]]],
  )
})

test('Java to Node to Java is one trace in Jaeger, with tracestate, baggage and the random flag intact', async (t) => {
  const jaeger = await startJaeger()
  t.after(jaeger.stop)
  const relayInJava = await relayUnderAgent(jaeger)
  const [a, b, c, d] = await Promise.all([createTopic(), createTopic(), createTopic(), createTopic()])
  const carried = { tracestate: 'vendor=a1,tenant@other=b 2', baggage: 'user=%C3%89omer' }
  await produce(a, [{ value: 'continued', headers: { traceparent: TRACEPARENT, ...carried } }, { value: 'started' }])

  await relayInJava('first', a, b)
  const tracing = startTracing({ serviceName: 'node', endpoint: jaeger.endpoint })
  const kafka = traceKafka(plainKafka())
  const users = []
  await using(kafka.producer(), (producer) => {
    const eachMessage = eachEvent(async ({ value }) => {
      await producer.send({ topic: c, messages: [{ value }] })
      users.push(propagation.getActiveBaggage()?.getEntry('user').value)
    })
    return consume(kafka, b, { eachMessage }, () => users.length === 2)
  })
  await tracing.shutdown()
  await relayInJava('last', c, d)

  assert.deepEqual(users, ['Éomer', undefined])
  const [continued, started] = (await readRaw(d, 2)).map(({ headers }) => headers)
  assert.deepEqual({ tracestate: `${continued.tracestate}`, baggage: `${continued.baggage}` }, carried)
  assert.match(`${started.traceparent}`, /-03$/)
  for (const traceId of [TRACE_ID, `${started.traceparent}`.slice(3, 35)]) {
    const spans = await storedTrace(jaeger, traceId, 6)
    assert.deepEqual(
      spans.map(({ service, tags }) => `${service} ${tags['span.kind']} ${tags['messaging.destination.name']}`),
      [
        `first consumer ${a}`,
        `first producer ${b}`,
        `node consumer ${b}`,
        `node producer ${c}`,
        `last consumer ${c}`,
        `last producer ${d}`,
      ],
    )
    for (const [index, { references }] of spans.slice(1).entries()) {
      assert.deepEqual(
        references.map(({ spanID }) => spanID),
        [spans[index].spanID],
      )
    }
  }
})

test("keys written by Java's serializers decode to the same values", async () => {
  const topic = await createTopic()
  await produceWithJava(['keys', topic])
  const decoders = [long(), int(), short(), double(), float(), boolean(), uuid(), text()]
  const messages = await readRaw(topic, decoders.length)
  const keyOf = async (key, n) => (await enrich({ topic, partition: 0, message: messages[n] }, { decode: { key } })).key
  assert.deepEqual(await Promise.all(decoders.map(keyOf)), [
    -9223372036854775807n,
    -400,
    -2,
    0.1,
    -1.5,
    true,
    '00000000-0000-0001-0000-000000000002',
    'Éomer',
  ])
})

test('null headers from Java are read, and the record can be forwarded as it is', async () => {
  const [from, to] = await Promise.all([createTopic({ partitions: 2 }), createTopic()])
  await produceWithJava(['headers', from])
  const messages = (await readRaw(from, 5)).sort((x, y) => x.timestamp - y.timestamp)
  await using(traceKafka(plainKafka()).producer(), (producer) => producer.send({ topic: to, messages }))
  const tagsOf = async (message) =>
    (await enrich({ topic: from, partition: 0, message })).headers.all('tag').map((tag) => tag?.toString('hex') ?? null)
  assert.deepEqual(await Promise.all(messages.map(tagsOf)), [[], ['61', 'ff00'], [null], ['61', null], [null, '62']])
  assert.deepEqual(await Promise.all((await readRaw(to, 5)).map(tagsOf)), [[], ['61', 'ff00'], [], ['61'], ['62']])
})

test("a pipeline's origin survives a hop through the Java agent", async (t) => {
  const jaeger = await startJaeger()
  t.after(jaeger.stop)
  const [a, b] = await Promise.all([createTopic(), createTopic()])
  const { meterProvider, collect } = recordMetrics()
  const kafka = traceKafka(plainKafka(), { pipeline: true, meterProvider })
  const beforeSend = Date.now()
  await using(kafka.producer(), (producer) => producer.send({ topic: a, messages: [{ value: '1' }, { value: '2' }] }))
  const afterSend = Date.now()
  await (
    await relayUnderAgent(jaeger)
  )('relay', a, b)
  const relayed = Date.now()
  let handled = 0
  await consume(kafka, b, { eachMessage: async () => void handled++ }, () => handled === 2)
  const { [a]: age, ...others } = await valuesBy(collect, 'kafka_otel.pipeline.age', 'kafka_otel.pipeline.origin')
  assert.deepEqual([age.count, others], [2, {}])
  assert.ok(age.min >= (relayed - afterSend) / 1000 && age.max <= (Date.now() - beforeSend) / 1000)
})
