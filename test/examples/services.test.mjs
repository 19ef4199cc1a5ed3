import assert from 'node:assert/strict'
import { test } from 'node:test'
import { extractContext } from 'kafka-otel'
import { freePorts } from '../../scripts/services/server.mjs'
import { createTopic, produce, readRaw, until } from '../support/broker.mjs'
import { reports } from '../support/command.mjs'
import { chainOf, runExample } from '../support/examples.mjs'
import { traceparent } from '../support/fakes.mjs'
import { assertTracedOnce, runRelay } from '../support/preloaded.mjs'
import { start } from '../support/programs.mjs'

const parentId = (n) => traceparent(n).slice(36, 52)
const tracesIn = async (topic, count) =>
  (await readRaw(topic, count)).map(({ headers }) => extractContext(headers).trace.traceId)

/** An input topic whose nth record is in trace n, and an empty output topic. */
async function topics(values = ['{"id":1}', '{"id":2}']) {
  const pair = await Promise.all([createTopic(), createTopic()])
  await produce(
    pair[0],
    values.map((value, index) => ({ value, headers: { traceparent: traceparent(index + 1) } })),
  )
  return pair
}

test('existing-consumer', async () => {
  const [input] = await topics()
  const { spans } = await runExample('existing-consumer', [input], { printed: ['got offset 1'] })
  assert.deepEqual(
    spans.map((span) => span.parentSpanId),
    [parentId(1), parentId(2)],
  )
})

test('jaeger-service', async () => {
  const [input, output] = await topics()
  const printed = ['billed offset 1, whose trace context was valid']
  const { spans } = await runExample('jaeger-service', [input, output], { printed, preload: false })
  assert.deepEqual(chainOf(spans, parentId(2)), [`process ${input}`, `send ${output}`])
  assert.equal(spans[0].service, 'billing')
})

test('batch-consumer', async () => {
  const [input, output] = await topics()
  const { spans } = await runExample('batch-consumer', [input, output], { printed: ['up to offset 1'] })
  assert.deepEqual(chainOf(spans, parentId(2)), [`process ${input}`, `create ${output}`])
  assert.deepEqual((await tracesIn(output, 2)).map(Number), [1, 2])
})

test('signoz', async () => {
  const [input, output] = await topics(['é'])
  const { spans } = await runExample('signoz', [input, output], { printed: ['billed offset 0'] })
  const shown = (name) =>
    ['client_id', 'message.body.size', 'kafka.consumer.group'].map(
      (key) => spans.find((span) => span.name === name).attributes[`messaging.${key}`],
    )
  assert.deepEqual(shown(`process ${input}`), ['billing', 2, `${input}-billing`])
  assert.deepEqual(shown(`send ${output}`), ['billing', 6, undefined])
})

test('outbox', async () => {
  const topic = await createTopic()
  const { spans } = await runExample('outbox', [topic])
  const requests = spans.filter(({ name }) => name === 'POST /orders')
  assert.deepEqual(
    await tracesIn(topic, 2),
    requests.map(({ traceId }) => traceId),
  )
})

test('dead-letter', async () => {
  const [input, failures] = await topics(['{"id":1}', 'not JSON'])
  const printed = ['shipped order 1', 'gave up on offset 1: DecodeError']
  const { spans } = await runExample('dead-letter', [input, failures], { printed })
  const round = [`process ${input}`, `send ${failures}`, `process ${failures}`]
  assert.deepEqual(chainOf(spans, parentId(1)), [...round, `send ${input}`, `process ${input}`])
  assert.deepEqual(chainOf(spans, parentId(2)), [...round, `send ${input}`, ...round])
  const { kinds } = (await reports(['dead-letters', failures])).report
  assert.deepEqual(
    kinds.map(({ count, replayed }) => [count, replayed]),
    [
      [2, 1],
      [1, 1],
    ],
  )
})

test('transactional-pipeline', async () => {
  const [input, output] = await topics()
  const { spans } = await runExample('transactional-pipeline', [input, output], { printed: ['up to offset 1'] })
  assert.deepEqual((await tracesIn(output, 2)).map(Number), [1, 2])
  const transaction = spans.find(({ name }) => name === 'transaction')
  assert.equal(transaction.attributes['kafka_otel.transaction.outcome'], 'committed')
  assert.deepEqual(chainOf(spans, transaction.spanId), [`send ${output}`, `commit ${input}`])
})

test('own-sdk', async () => {
  const env = { OTEL_METRICS_EXPORTER: 'none', OTEL_LOGS_EXPORTER: 'none' }
  const run = await runRelay(
    ['--import', 'tsx', '--import', './examples/own-sdk.mts', 'test/support/apps/kafkajs.mjs'],
    { env },
  )
  await assertTracedOnce(run)
  assert.ok(run.spans.some(({ attributes }) => 'messaging.kafka.message.key' in attributes))
})

test('delayed-retry loses nothing when it is stopped during the wait, and stays in one trace', async () => {
  const [input, retries] = await topics(['a'])
  const stopped = await runExample('delayed-retry', [input, retries, '600000'], { printed: ['waiting for offset 0'] })
  assert.doesNotMatch(stopped.stdout, /shipped/)
  const { spans } = await runExample('delayed-retry', [input, retries, '1'], { printed: ['shipped a'] })
  assert.deepEqual(chainOf([...stopped.spans, ...spans], parentId(1)), [
    `process ${input}`,
    `send ${retries}`,
    `process ${retries}`,
  ])
})

test('delayed-retry counts each of 40 records once in each topic, and its failures as the alert needs them', async (t) => {
  const [[input, retries], [port]] = [await topics(Array.from({ length: 40 }, (_, n) => `${n}`)), await freePorts(1)]
  const env = {
    OTEL_METRICS_EXPORTER: 'prometheus',
    OTEL_EXPORTER_PROMETHEUS_HOST: '127.0.0.1',
    OTEL_EXPORTER_PROMETHEUS_PORT: String(port),
    OTEL_TRACES_EXPORTER: 'none',
    OTEL_NODE_RESOURCE_DETECTORS: 'env',
  }
  const imports = ['--import', 'tsx', '--import', './examples/tracing.mts']
  const service = start(process.execPath, [...imports, 'examples/delayed-retry.mts', input, retries, '1500'], { env })
  t.after(() => service.child.kill('SIGKILL'))
  await until(() => service.stdout.includes('shipped 39'), 'the last retry')
  let lines
  const sum = (name, ...labels) =>
    lines
      .filter((line) => line.startsWith(`${name}{`) && labels.every((label) => line.includes(label)))
      .reduce((total, line) => total + Number(line.split(' ').at(-1)), 0)
  const consumed = (topic, ...labels) => sum('messaging_client_consumed_messages_total', `"${topic}"`, ...labels)
  await until(async () => {
    lines = (await (await fetch(`http://127.0.0.1:${port}/metrics`)).text()).split('\n')
    return consumed(retries) >= 40
  }, 'the counts')
  assert.match(service.stdout, /waiting for offset/)
  assert.deepEqual([consumed(input), consumed(retries), sum('kafka_otel_record_redeliveries_total')], [40, 40, 0])
  // KafkaRecordsFailing in alerts.yaml is the share of consumed records with an error_type.
  assert.deepEqual([consumed(input, 'error_type="Error"'), consumed(retries, 'error_type="Error"')], [40, 0])
})

test('fan-in', async () => {
  const [input, output] = await topics()
  const { spans } = await runExample('fan-in', [input, output], { printed: ['sent a total of 2'] })
  spans.sort((a, b) => a.start - b.start)
  const batch = spans.find((span) => !span.parentSpanId)
  assert.deepEqual(
    batch.links.map(({ spanId }) => spanId),
    [parentId(1), parentId(2)],
  )
  assert.deepEqual(chainOf(spans, batch.spanId), [`send ${output}`, `commit ${input}`])
})

test('logs', async () => {
  const [input] = await topics(['a'])
  const { stdout, spans } = await runExample('logs', [input], { printed: ['order received'] })
  const line = JSON.parse(stdout)
  assert.deepEqual(
    [line.trace_id, line.span_id, line.topic, line.offset],
    [spans[0].traceId, spans[0].spanId, input, '0'],
  )
})

test('handler-test', async () => {
  assert.match((await runExample('handler-test', [], { preload: false })).stdout, /pass 3/)
})

test('liveness', async (t) => {
  const [topic, [port]] = [await createTopic(), await freePorts(1)]
  await produce(topic, [{ value: '2500' }])
  const service = start(process.execPath, ['--import', 'tsx', 'examples/liveness.mts', topic, String(port)])
  t.after(() => service.child.kill('SIGKILL'))
  const probe = (status) =>
    until(async () => {
      const answer = await fetch(`http://127.0.0.1:${port}`).catch(() => {})
      return answer?.status === status && answer.json()
    }, status)
  const { state, running } = await probe(503)
  assert.deepEqual([state, running[0].topic, running[0].offset], ['stuck', topic, '0'])
  assert.deepEqual(await probe(200), { state: 'running', running: [] })
})
