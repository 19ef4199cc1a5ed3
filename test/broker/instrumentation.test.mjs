import assert from 'node:assert/strict'
import { test } from 'node:test'
import { KafkaInstrumentation } from 'kafka-otel/instrumentation'
import { consume, createTopic, plainKafka, readRaw, using } from '../support/broker.mjs'
import { recordMetrics } from '../support/metrics.mjs'
import { spans } from '../support/recorder.mjs'

test('setConfig, disable and enable take effect on clients that are running', async () => {
  const instrumentation = new KafkaInstrumentation({ clusterId: 'first' })
  const { meterProvider, collect } = recordMetrics()
  instrumentation.setMeterProvider(meterProvider)
  const topic = await createTopic()
  const changes = [
    () => {},
    () => instrumentation.setConfig({ clusterId: 'second' }),
    () => instrumentation.disable(),
    () => instrumentation.enable(),
  ]
  let handled = 0
  await using(plainKafka().producer(), async (producer) => {
    async function next() {
      changes.shift()?.()
      if (handled < 4) await producer.send({ topic, messages: [{ value: 'v' }] })
    }
    await next()
    const eachMessage = async () => void (handled++, setTimeout(next))
    await consume(plainKafka(), topic, { eachMessage }, () => handled === 4)
  })
  const described = spans.map(
    ({ name, attributes }) => `${name.split(' ')[0]} ${attributes['messaging.kafka.cluster.id']}`,
  )
  assert.deepEqual(described.sort(), [
    'process first',
    'process second',
    'process second',
    'send first',
    'send second',
    'send second',
  ])
  assert.equal((await collect())['messaging.client.sent.messages'].dataPoints[0].value, 3)

  instrumentation.disable()
  assert.deepEqual(instrumentation.getConfig(), { clusterId: 'second', enabled: false })
  assert.deepEqual(
    (await readRaw(topic, 4)).map(({ headers }) => 'traceparent' in headers),
    [true, true, false, true],
  )
  assert.equal(spans.length, 6)
})

test('a bad option fails at once', () => {
  assert.throws(() => new KafkaInstrumentation({ relation: 'parent' }), /option relation must be/)
})
