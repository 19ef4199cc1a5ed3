import assert from 'node:assert/strict'
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { root } from '../../scripts/project.mjs'
import { prometheus } from '../../scripts/services/conda.mjs'
import { KAFKA_VERSION, QUICK_JVM } from '../../scripts/services/kafka.mjs'
import { freePorts, LOOPBACK, startServer } from '../../scripts/services/server.mjs'
import { mavenJars } from '../../scripts/services/tools.mjs'
import { brokers, createTopic, produce, until } from '../support/broker.mjs'
import { IMPORT } from '../support/preloaded.mjs'
import { scratchFolder, start, succeed } from '../support/programs.mjs'
import { allJars } from './support.mjs'

/** The example's rules with their waits cut to seconds. Names, labels and thresholds are as they are there. */
async function startPrometheus(t, port, target) {
  const folder = scratchFolder()
  const rules = readFileSync(join(root, 'examples/alerts.yaml'), 'utf8')
  writeFileSync(join(folder, 'alerts.yaml'), rules.replaceAll('[5m]', '[10s]').replace(/for: \d+m/g, 'for: 1s'))
  const config = {
    global: { scrape_interval: '1s', evaluation_interval: '1s' },
    rule_files: ['alerts.yaml'],
    scrape_configs: [{ job_name: 'service', static_configs: [{ targets: [`${LOOPBACK}:${target}`] }] }],
  }
  writeFileSync(join(folder, 'config.yaml'), JSON.stringify(config))
  const flags = [
    `--config.file=${folder}/config.yaml`,
    `--storage.tsdb.path=${folder}/data`,
    `--web.listen-address=${LOOPBACK}:${port}`,
  ]
  const server = startServer('Prometheus', folder, await prometheus(), flags)
  t.after(server.stop)
  await server.waitUntil(async () => (await fetch(`http://${LOOPBACK}:${port}/-/ready`)).ok)
  return async (query) =>
    (await (await fetch(`http://${LOOPBACK}:${port}/api/v1/query?${new URLSearchParams({ query })}`)).json()).data
      .result
}

/** Of the group that has the topic's name. */
async function lagByKafkasTool(topic) {
  const jars = await mavenJars('Tools', [`org.apache.kafka:kafka-tools:${KAFKA_VERSION}`])
  const tool = ['org.apache.kafka.tools.consumer.group.ConsumerGroupCommand', '--bootstrap-server', brokers().join()]
  const { stdout } = await succeed('java', [
    ...QUICK_JVM,
    '-cp',
    allJars(jars),
    ...tool,
    '--describe',
    '--group',
    topic,
  ])
  return Number(new RegExp(`^${topic} +${topic} +0 +\\d+ +\\d+ +(\\d+)`, 'm').exec(stdout)?.[1])
}

test("the example's alerts fire in a real Prometheus, and the lag of a stuck group and of an idle one is Kafka's own", async (t) => {
  const [port, target] = await freePorts(2)
  const [stuck, failing, query] = await Promise.all([createTopic(), createTopic(), startPrometheus(t, port, target)])
  const tenMinutesAgo = Date.now() - 600_000
  await produce(
    stuck,
    Array.from({ length: 1500 }, () => ({ value: 'v', timestamp: String(tenMinutesAgo) })),
  )
  const source = `
    import { Kafka } from 'kafkajs'
    import { eachEvent } from 'kafka-otel'
    const kafka = new Kafka({ brokers: process.env.KAFKA_BROKERS.split(','), logLevel: 0 })
    const hang = ({ message }) => new Promise((resolve) => message.offset < 3 && resolve())
    const fail = eachEvent(() => JSON.parse('{'), { onError: 'skip' })
    for (const [topic, eachMessage] of [['${stuck}', hang], ['${failing}', fail]]) {
      const consumer = kafka.consumer({ groupId: topic, maxWaitTimeInMs: 100, sessionTimeout: 120_000 })
      await consumer.subscribe({ topic, fromBeginning: true })
      await consumer.run({ eachMessage, autoCommitThreshold: 1 })
    }`
  const env = {
    OTEL_TRACES_EXPORTER: 'none',
    OTEL_METRICS_EXPORTER: 'prometheus',
    OTEL_EXPORTER_PROMETHEUS_HOST: LOOPBACK,
    OTEL_EXPORTER_PROMETHEUS_PORT: String(target),
    KAFKA_OTEL_LAG_INTERVAL_MS: '200',
    KAFKA_OTEL_PIPELINE: 'true',
  }
  const service = start(process.execPath, [...IMPORT, '--input-type=module', '-e', source], { env })
  t.after(() => service.child.kill('SIGKILL'))

  let written = 1500
  const fired = new Set()
  await until(async () => {
    await produce(failing, [
      { value: 'v', headers: { traceparent: 'junk', baggage: `kafka_otel.origin=first@${tenMinutesAgo}` } },
    ])
    await produce(stuck, [{ value: String(written++) }])
    for (const { metric } of await query('ALERTS{alertstate="firing"}')) fired.add(metric.alertname)
    return fired.size === 5
  }, 'five alerts').catch(() => assert.fail(`only ${[...fired]} fired. ${service.stderr}`))

  const ours = async (topic) => (await query(`kafka_otel_consumer_lag{messaging_destination_name="${topic}"}`))[0]
  for (const [topic, lag] of [
    [stuck, written - 3],
    [failing, 0],
  ]) {
    await until(async () => (await ours(topic))?.value[1] === String(lag), `a lag of ${lag}`)
    assert.equal(await lagByKafkasTool(topic), lag)
  }
})
