// Applications as users install them, on both SDK lines, with nothing but the preload and its variables.
import assert from 'node:assert/strict'
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { node24 } from '../../scripts/services/conda.mjs'
import { startJaeger } from '../../scripts/services/jaeger.mjs'
import { startReceiver } from '../../scripts/services/otlp-receiver.mjs'
import { startPostgres } from '../../scripts/services/postgres.mjs'
import { freePorts } from '../../scripts/services/server.mjs'
import { application, tarball } from '../support/applications.mjs'
import { createTopic, produce, until } from '../support/broker.mjs'
import { traceparent } from '../support/fakes.mjs'
import { storedTrace } from '../support/jaeger.mjs'
import { IMPORT } from '../support/preloaded.mjs'
import { start, succeed } from '../support/programs.mjs'
import { here } from './support.mjs'

const otel = (...names) => names.map((name) => `@opentelemetry/${name}`)
const LINES = {
  2: otel('api@1.9', 'sdk-node@0.223', 'auto-instrumentations-node@0.81'),
  3: otel('api@1.10', 'sdk-node@0.302', 'instrumentation-http@0.302', 'instrumentation-pg@0.79'),
}
const esm = readFileSync(here('service/shop.mjs'), 'utf8')
const commonjs = esm.replace(/^import (.*) from (.*)$/gm, 'const $1 = require($2)')
const packed = await tarball()

for (const [line, packages] of Object.entries(LINES)) {
  test(`SDK ${line}: one trace runs from a request through an outbox and Kafka to a query, and a backlog loses no span`, async (t) => {
    const [cwd, database, jaeger, receiver] = await Promise.all([
      application([packed, 'kafkajs', 'pg@8', ...packages]),
      startPostgres(),
      startJaeger(),
      startReceiver(),
    ])
    t.after(() => Promise.all([database.stop(), jaeger.stop(), receiver.stop()]))
    const node = line === '2' ? process.execPath : await node24()
    writeFileSync(join(cwd, 'shop.mjs'), esm)
    writeFileSync(join(cwd, 'shop.cjs'), commonjs)
    let id = 0
    for (const [args, names] of [
      [[...IMPORT, 'shop.mjs'], 'http,pg'],
      [['--require', 'kafka-otel/register', 'shop.cjs'], line === '2' ? 'auto' : 'http,pg'],
    ]) {
      const [TOPIC, [PORT]] = await Promise.all([createTopic(), freePorts(1)])
      const options = (ROLE, more) => ({
        cwd,
        env: {
          ROLE,
          TOPIC,
          PORT,
          RECORDS: 1,
          DATABASE_URL: database.url,
          KAFKA_OTEL_INSTRUMENT: names,
          OTEL_SERVICE_NAME: ROLE,
          OTEL_EXPORTER_OTLP_ENDPOINT: jaeger.endpoint,
          OTEL_NODE_RESOURCE_DETECTORS: 'env',
          ...more,
        },
      })
      const api = start(node, args, options('api'))
      t.after(() => api.child.kill('SIGKILL'))
      await until(
        () => (assert.equal(api.child.exitCode, null, api.stderr), api.stdout.includes('listening')),
        'the API',
      )
      const parent = traceparent(++id + 2 ** 40)
      await fetch(`http://127.0.0.1:${PORT}/orders`, { method: 'POST', headers: { traceparent: parent } })
      const runs = [
        await api.done,
        await succeed(node, args, options('relay')),
        await succeed(node, args, options('billing')),
      ]
      assert.doesNotMatch(runs.map(({ stderr }) => stderr).join(), /kafka-otel:/)
      const spans = await storedTrace(jaeger, parent.slice(3, 35), 5)
      assert.deepEqual(
        spans
          .map(({ service, name }) => `${service} ${/POST|INSERT|SELECT|send|process/i.exec(name)?.[0].toLowerCase()}`)
          .sort(),
        ['api insert', 'api post', 'billing process', 'billing select', 'relay send'],
      )
      if (id > 1) continue
      await produce(
        TOPIC,
        Array.from({ length: 9999 }, () => ({ value: 'v' })),
      )
      await succeed(node, args, options('billing', { RECORDS: 10_000, OTEL_EXPORTER_OTLP_ENDPOINT: receiver.endpoint }))
      const all = receiver.spans()
      assert.deepEqual(
        [/^process/, /select/i].map((name) => all.filter((span) => name.test(span.name)).length),
        [10_000, 10_000],
      )
    }
  })
}

test("beside Sentry for errors only, traces go on and users stay apart; X-Ray's propagator is used; Bun is told to wrap", async (t) => {
  const cwd = await application([
    packed,
    'kafkajs',
    '@sentry/node@10',
    'bun@1',
    ...otel('api@1.9', 'sdk-node@0.223', 'propagator-aws-xray@2'),
  ])
  const receiver = await startReceiver()
  t.after(receiver.stop)
  const run = async (source, env, node = process.execPath) =>
    succeed(node, ['--require', 'kafka-otel/register', '-e', source], {
      cwd,
      env: { OTEL_EXPORTER_OTLP_ENDPOINT: receiver.endpoint, ...env },
    })
  const send =
    "require('kafka-otel').traceProducer({ send: ({ messages }) => console.log(Object.keys(messages[0].headers).join()) }).send({ topic: 't', messages: [{ value: 'v' }] })"
  const init = (options = '') =>
    `Sentry.init({ dsn: 'http://key@127.0.0.1:${receiver.port}/1', sendClientReports: false, transport: () => ({ send: async () => ({}), flush: async () => true }),
      beforeSend: (event) => (console.log(event.message, event.user.id), null), ${options} })`
  const service = (
    setUp,
  ) => `const Sentry = require('@sentry/node'), { traceProducer, withRecordSpan } = require('kafka-otel')
    const producer = traceProducer({ send: ({ messages }) => console.log(Object.keys(messages[0].headers).join(), String(messages[0].headers.traceparent).slice(-2)) })
    ${setUp}
    for (const [id, flags] of [['a', '01'], ['b', '00']]) {
      const headers = { traceparent: '00-' + id.repeat(32) + '-' + id.repeat(16) + '-' + flags }
      withRecordSpan({ topic: 'in', partition: 0, message: { offset: '0', value: null, headers } }, () => Sentry.withIsolationScope(async () => {
        Sentry.setUser({ id })
        await new Promise((resolve) => setTimeout(resolve, 10))
        require('@opentelemetry/api').trace.getTracer('app').startActiveSpan('own', () => producer.send({ topic: 't', messages: [{ value: 'v' }] }))
        Sentry.captureMessage(id)
      }))
    }`
  for (const setUp of [init(), `require('kafka-otel').extractContext({}); ${init()}`]) {
    const before = receiver.spans().length
    const { stdout, stderr } = await run(service(setUp))
    assert.deepEqual(
      [stdout.trim().split('\n').sort(), stderr],
      [['a a', 'b b', 'traceparent 00', 'traceparent 01'], ''],
    )
    assert.deepEqual(
      receiver
        .spans()
        .slice(before)
        .map(({ traceId }) => traceId),
      Array(2).fill('a'.repeat(32)),
    )
  }
  const loop = `const Sentry = require('@sentry/node'), { traceProducer } = require('kafka-otel'); ${init()}
    const records = ['c', 'd'].map((id) => ({ topic: 'in', partition: 0, message: { offset: '0', value: null, headers: { traceparent: '00-' + id.repeat(32) + '-' + id.repeat(16) + '-01' } } }))
    const producer = traceProducer({ send: ({ messages }) => console.log(String(messages[0].headers.traceparent)[3]) })
    const consumer = require('kafka-otel').traceConsumer({ subscribe() {}, run: ({ eachBatch }) => eachBatch({ resolveOffset() {}, batch: { topic: 'in', partition: 0, messages: records.map(({ message }) => message) } }) })
    consumer.run({ eachBatch: ({ batch }) => Sentry.withIsolationScope(async () => {
      Sentry.setUser({ id: 'batch' })
      for (const message of batch.messages) await producer.send({ topic: 't', messages: [{ value: 'v' }] }), Sentry.captureMessage('in')
    }) })`
  const looped = await run(loop)
  assert.deepEqual([looped.stdout.trim().split('\n').sort(), looped.stderr], [['c', 'd', 'in batch', 'in batch'], ''])
  const exported = receiver.spans().length
  await run(service(init('tracesSampleRate: 1')))
  assert.equal(receiver.spans().length, exported)
  assert.equal((await run(send, { OTEL_PROPAGATORS: 'tracecontext,xray' })).stdout, 'traceparent,x-amzn-trace-id\n')
  const bun = await run('0', { DO_NOT_TRACK: '1' }, join(cwd, 'node_modules/.bin/bun'))
  assert.match(bun.stderr, /on Bun\. Wrap each client/)
})
