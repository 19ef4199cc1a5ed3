import assert from 'node:assert/strict'
import { once } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { test } from 'node:test'
import { root } from '../../scripts/project.mjs'
import { prometheus } from '../../scripts/services/conda.mjs'
import { freePorts, LOOPBACK, startServer } from '../../scripts/services/server.mjs'
import { brokers, createTopic, deleteBefore, plainKafka, produce, until, using } from '../support/broker.mjs'
import { reports } from '../support/command.mjs'
import { consumerGroupsTool, lagByKafkasTool } from '../support/java.mjs'
import { traceparent } from '../support/fakes.mjs'
import { IMPORT } from '../support/preloaded.mjs'
import { scratchFolder, start, succeed } from '../support/programs.mjs'

/** The example's rules with each minute of waiting cut to two seconds. Names, labels and thresholds are as they are there. */
async function startPrometheus(t, targets) {
  const [folder, [port]] = [scratchFolder(), await freePorts(1)]
  const rules = readFileSync(join(root, 'examples/alerts.yaml'), 'utf8')
  writeFileSync(
    join(folder, 'alerts.yaml'),
    rules.replace(/(?<=\[|for: )(\d+)m/g, (_, minutes) => `${minutes * 2}s`),
  )
  const config = {
    global: { scrape_interval: '1s', evaluation_interval: '1s' },
    rule_files: ['alerts.yaml'],
    scrape_configs: [{ job_name: 'service', static_configs: [{ targets: targets.map((at) => `${LOOPBACK}:${at}`) }] }],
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

/** Serves a service's metrics with the unit in their names, as they are stored when they come by OTLP. */
async function withUnits(t, target) {
  const server = createServer(async (_, response) => {
    const text = await fetch(`http://${LOOPBACK}:${target}/metrics`).then(
      (got) => got.text(),
      () => '',
    )
    response.end(text.replace(/\bkafka_otel_(consumer_lag_time|pipeline_age)/g, '$&_seconds'))
  }).listen(0, LOOPBACK)
  await once(server, 'listening')
  t.after(() => (server.close(), server.closeAllConnections()))
  return server.address().port
}

/** `roles` has the name of a handler for each topic. A topic's group has its name. `parks` runs inside `eachBatch`. */
function startService(t, port, roles) {
  const source = `
    import { Kafka } from 'kafkajs'
    import { deadLetter, eachEvent } from 'kafka-otel'
    const kafka = new Kafka({ brokers: process.env.KAFKA_BROKERS.split(','), logLevel: 0 })
    const producer = kafka.producer()
    await producer.connect()
    const handlers = {
      chokes: async ({ message }) => { if (String(message.value) === 'poison') throw new Error('cannot bill it') },
      parks: eachEvent(({ metadata }) => { throw new RangeError('no rate for order ' + metadata.offset) }, { onError: deadLetter(producer, ({ topic }) => topic + '.dlq') }),
      chokesInBatch: (record) => handlers.chokes(record),
      works: async () => {},
      pauses: async ({ partition, message, pause }) => void (partition === 0 && message.offset === '2' && pause()),
      skips: eachEvent(() => JSON.parse('{'), { onError: 'skip' }),
      throws: async () => { throw new Error('again') },
    }
    const consumers = await Promise.all(Object.entries(${JSON.stringify(roles)}).map(async ([topic, role]) => {
      const retry = { maxRetryTime: 500, retries: 1000 }
      const consumer = kafka.consumer({ groupId: topic, maxWaitTimeInMs: 100, heartbeatInterval: 300, allowAutoTopicCreation: false, retry })
      await consumer.subscribe({ topic, fromBeginning: true })
      const eachBatch = async ({ batch: { partition, messages } }) => {
        for (const message of messages) await handlers[role]({ topic, partition, message })
      }
      await consumer.run({ ...(['parks', 'chokesInBatch'].includes(role) ? { eachBatch } : { eachMessage: handlers[role] }), autoCommitThreshold: 1 })
      return consumer
    }))
    process.once('SIGTERM', () => Promise.all(consumers.map((consumer) => consumer.disconnect())).then(() => process.exit()))
    console.log('running')`
  const env = {
    OTEL_TRACES_EXPORTER: 'none',
    OTEL_METRICS_EXPORTER: 'prometheus',
    OTEL_EXPORTER_PROMETHEUS_HOST: LOOPBACK,
    OTEL_EXPORTER_PROMETHEUS_PORT: String(port),
    KAFKA_OTEL_LAG_INTERVAL_MS: '200',
    KAFKA_OTEL_PIPELINE: 'true',
  }
  const service = start(process.execPath, [...IMPORT, '--input-type=module', '-e', source], { env })
  t.after(() => service.child.kill('SIGKILL'))
  return until(() => service.stdout.includes('running') && service, 'the service')
}

test('each alert fires for its fault, under both spellings, and for no healthy group, deploy or rebalance', async (t) => {
  const [plain, hidden, leaving, old, fresh] = await freePorts(5)
  const topics = (count) => Promise.all(Array.from({ length: count }, () => createTopic({ partitions: 2 })))
  const [stuck, stuckToo, failing, failingToo, repeated, blocked, deleted, gone, busy, idle, poisoned] =
    await topics(11)
  const longAgo = Date.now() - 600_000
  const backlog = Array.from({ length: 1500 }, () => ({ value: 'v', partition: 0, timestamp: String(longAgo) }))
  await Promise.all([stuck, stuckToo, busy].map((topic) => produce(topic, backlog)))
  await produce(poisoned, [...backlog.slice(0, 3), { ...backlog[0], value: 'poison' }])
  await produce(repeated, [{ value: 'v' }])
  const healthy = { [busy]: 'works', [idle]: 'works' }
  const renamed = await withUnits(t, hidden)
  const [query, oldOne, leaver] = await Promise.all([
    startPrometheus(t, [plain, renamed, leaving, old, fresh]),
    startService(t, old, healthy),
    startService(t, leaving, { [gone]: 'works' }),
    startService(t, plain, {
      [stuck]: 'pauses',
      [failing]: 'skips',
      [repeated]: 'throws',
      [poisoned]: 'chokesInBatch',
      [blocked]: 'works',
      [deleted]: 'works',
    }),
    startService(t, hidden, { [stuckToo]: 'pauses', [failingToo]: 'skips' }),
  ])
  const lagOf = async (topic) =>
    (await query(`sum(kafka_otel_consumer_lag{messaging_destination_name="${topic}"})`))[0]?.value[1]
  await until(async () => (await Promise.all([gone, deleted, stuckToo].map(lagOf))).every(Boolean), 'the first figures')

  const transactional = plainKafka().producer({ transactionalId: blocked, transactionTimeout: 300_000 })
  await transactional.connect()
  const transaction = await transactional.transaction()
  t.after(() => transaction.abort().finally(() => transactional.disconnect()))
  await transaction.send({ topic: blocked, messages: [{ value: 'v' }] })
  leaver.child.kill('SIGKILL')
  await deleteBefore(stuckToo, 100)
  await using(plainKafka().admin(), (admin) => admin.deleteTopics({ topics: [deleted] }))
  const deployed = startService(t, fresh, healthy).then(() => (oldOne.child.kill('SIGTERM'), oldOne.done))

  const expected = [
    ['ConsumerStuck', stuck, stuckToo, poisoned],
    ['LagGrowing', stuck, stuckToo],
    ['RecordsLost', stuckToo],
    ['RecordsFailing', failing, failingToo, repeated, poisoned],
    ['TraceContextsBroken', failing, failingToo],
    ['PipelineOld', failing, failingToo],
    ['RecordsRepeated', repeated, poisoned],
    ['TransactionBlocking', blocked],
    ['LagUnknown', deleted],
    ['GroupGone', gone],
  ].flatMap(([alert, ...where]) => where.map((topic) => `Kafka${alert} ${topic}`))
  const fired = new Set()
  let written = 0
  await using(plainKafka().producer(), (producer) =>
    until(
      async () => {
        const bad = { value: 'v', headers: { traceparent: 'junk', baggage: `kafka_otel.origin=first@${longAgo}` } }
        const flowing = [0, 1].map((partition) => ({ value: 'v', partition }))
        await producer.sendBatch({
          topicMessages: [
            ...[failing, failingToo].map((topic) => ({ topic, messages: [bad] })),
            ...[stuck, stuckToo, busy].map((topic) => ({ topic, messages: flowing })),
          ],
        })
        written++
        for (const { metric } of await query('ALERTS{alertstate="firing"}'))
          fired.add(`${metric.alertname} ${metric.messaging_destination_name ?? metric.messaging_consumer_group_name}`)
        return expected.every((alert) => fired.has(alert))
      },
      'the alerts',
      90_000,
    ).catch(() => {}),
  )
  await deployed
  // kafkajs gives up a topic that has been deleted, which is then also a group that has gone.
  fired.delete(`KafkaGroupGone ${deleted}`)
  assert.deepEqual([...fired].sort(), expected.sort())

  for (const [topic, lag] of [
    [stuck, 1497 + written],
    [failing, 0],
  ]) {
    await until(async () => (await lagOf(topic)) === String(lag), `a lag of ${lag}`)
    assert.equal(await lagByKafkasTool(topic), lag)
  }
})

test('from the alert to the repair: a stuck partition, and dead letters that pile up', async (t) => {
  const [port, fixedPort] = await freePorts(2)
  const [orders, payments] = await Promise.all([createTopic(), createTopic()])
  const letters = await createTopic({ topic: `${payments}.dlq` })
  const longAgo = Date.now() - 600_000
  const order = (value, n) => ({
    key: `order-${n}`,
    value,
    timestamp: String(longAgo),
    headers: { traceparent: traceparent(n + 1) },
  })
  await produce(orders, ['a', 'b', 'poison', 'c'].map(order))
  const [query, broken] = await Promise.all([
    startPrometheus(t, [port, fixedPort]),
    startService(t, port, { [orders]: 'chokes', [payments]: 'parks' }),
  ])
  const fires = async (alert, topic) =>
    (await query(`ALERTS{alertname="${alert}",alertstate="firing",messaging_destination_name="${topic}"}`)).length > 0
  let paid = 0
  await until(async () => {
    await produce(payments, [
      { ...order('v', paid++), timestamp: undefined, headers: { baggage: `kafka_otel.origin=first@${longAgo}` } },
    ])
    return (await fires('KafkaConsumerStuck', orders)) && (await fires('KafkaRecordsFailing', payments))
  }, 'both alerts')
  const manual = readFileSync(join(root, 'docs/on-call.md'), 'utf8')
  const [, slowHops] = /```promql\n([^`]+)```/.exec(manual)
  assert.equal((await query(slowHops))[0].metric.messaging_consumer_group_name, orders)

  const [stalled] = (await reports(['group', orders, '--watch', '2s'])).report.partitions
  assert.deepEqual([stalled.verdict, stalled.next.metadata.offset], ['stalled', '2'])
  await until(async () => (await reports(['dead-letters', letters])).report.records === paid, 'the letters')
  broken.child.kill('SIGTERM')
  await broken.done
  const tool = (await consumerGroupsTool()).map((word) => `'${word}'`).join(' ')
  const tools = `set -e; kafka-otel() { node '${root}/dist/cli/main.js' "$@"; }; kafka-consumer-groups.sh() { ${tool} "$@"; }`
  const cwd = scratchFolder()
  const [, steps] = /## Skipping a record\n.*?```sh\ngroup=.*?\n(.*?)```/s.exec(manual)
  const place = `group=${orders} topic=${orders} partition=0 offset=2`
  await succeed('bash', ['-c', [tools, place, steps].join('\n')], { cwd, env: { KAFKA_BROKERS: brokers().join() } })
  assert.equal(JSON.parse(readFileSync(join(cwd, `${orders}-0-2.json`), 'utf8')).value, btoa('poison'))

  await startService(t, fixedPort, { [orders]: 'chokes', [payments]: 'works' })
  const [kind] = (await reports(['dead-letters', letters])).report.kinds
  assert.deepEqual(
    [kind.pattern, (await reports(['replay', letters, '--kind', kind.id, '--yes'])).report.sent],
    ['no rate for order #', paid],
  )
  const isCaughtUp = ({ partitions: [{ verdict }] }) => verdict === 'caught-up'
  await until(
    async () => (await reports(['group', orders, payments, '--watch', '0s'])).lines.every(isCaughtUp),
    'both groups',
  )
  await until(async () => !(await fires('KafkaConsumerStuck', orders)), 'the alert to end')
})
