import assert from 'node:assert/strict'
import { test } from 'node:test'
import { runPreloaded, runService } from '../support/services.mjs'

test("the instrumentation's options hold for the standalone functions, and for a wrapper made before it", async (t) => {
  const before = `
    import { withBatchSpan, withRecordSpan } from 'kafka-otel'
    import { KafkaInstrumentation } from 'kafka-otel/instrumentation'`
  const body = `
    const producer = traceProducer(fakeProducer())
    new KafkaInstrumentation({ captureKey: false, captureErrorMessage: false })
    const fail = async () => { throw new Error('secret') }
    await Promise.allSettled([withRecordSpan(record({}), fail), withBatchSpan([record({})], fail)])
    await producer.send({ topic: 'out', messages: [{ key: 'secret', value: 'v' }] })`
  const { spans } = await runService(t, { before, body, env: { KAFKA_OTEL_CAPTURE_KEY: 'true' } })
  assert.deepEqual(
    spans.map(({ attributes, status }) => [attributes['messaging.kafka.message.key'], status.message]),
    Array.from({ length: 4 }, () => [undefined, undefined]),
  )
})

test('a transaction that waits for its first traced topic is dated back to its beginning', async (t) => {
  const body = `
    const transaction = await traceProducer(fakeProducer(), { shouldTrace: () => true }).transaction()
    await new Promise((resolve) => setTimeout(resolve, 300))
    await transaction.send({ topic: 'out', messages: [{ value: 'v' }] })
    await transaction.commit()`
  const [send, transaction] = (await runService(t, { body })).spans
  assert.ok(send.start - transaction.start >= 290, `${send.start - transaction.start} ms`)
})

test("the preload's variables hold with no client, and give way to the instrumentation's options", async (t) => {
  const env = {
    NODE_OPTIONS: '--import kafka-otel/register',
    KAFKA_OTEL_CAPTURE_KEY: 'true',
    KAFKA_OTEL_CLUSTER_ID: 'variable',
  }
  const before = `
    import { withRecordSpan } from 'kafka-otel'
    import { KafkaInstrumentation } from 'kafka-otel/instrumentation'`
  const body = `
    withRecordSpan(record({}), () => {})
    new KafkaInstrumentation({ clusterId: 'code' })
    withRecordSpan(record({}), () => {})`
  const { spans } = await runService(t, { before, body, env })
  assert.deepEqual(
    spans.map(({ attributes }) => [
      attributes['messaging.kafka.message.key'],
      attributes['messaging.kafka.cluster.id'],
    ]),
    [
      ['k', 'variable'],
      ['k', 'code'],
    ],
  )
})

test('under our set-up a stuck record is exported at once, and kept under any ratio', async (t) => {
  const env = {
    KAFKA_OTEL_STUCK_AFTER_MS: '50',
    KAFKA_OTEL_KEEP_FAILURES: 'true',
    OTEL_TRACES_SAMPLER: 'traceidratio',
    OTEL_TRACES_SAMPLER_ARG: '0',
    OTEL_BSP_SCHEDULE_DELAY: '600000',
  }
  const source = `
    import { subscribe } from 'node:diagnostics_channel'
    subscribe('http.client.response.finish', () => process.kill(process.pid, 'SIGKILL'))
    handle(() => sleep(10_000))`
  const { spans, signal } = await runPreloaded(t, source, { env })
  assert.deepEqual([spans.map(({ name }) => name), signal], [['stuck orders', 'process orders'], 'SIGKILL'])
})

test('a consumer starts no storage beside that of the context manager, which would slow every promise', async (t) => {
  const body = `
    const { AsyncLocalStorage } = await import('node:async_hooks')
    const { run } = AsyncLocalStorage.prototype
    const storages = new Set()
    AsyncLocalStorage.prototype.run = function (...args) { return storages.add(this), run.apply(this, args) }
    await deliver(record({}), async () => {})
    console.log(storages.size)`
  assert.equal((await runService(t, { body })).stdout, '1\n')
})

test("a second copy's instrumentation shares the preload's patch, and its options outlast disable()", async (t) => {
  const body = `
    const require = (await import('node:module')).createRequire(process.cwd() + '/')
    for (const file of Object.keys(require.cache)) if (file.includes('/dist/')) delete require.cache[file]
    const instrumentation = new (require('kafka-otel/instrumentation').KafkaInstrumentation)({ clusterId: 'code' })
    const producer = traceProducer(fakeProducer())
    await producer.send({ topic: 'out', messages: [{ value: 'v' }] })
    instrumentation.disable()
    await producer.send({ topic: 'out', messages: [{ value: 'v' }] })`
  const { spans } = await runService(t, { body, env: { NODE_OPTIONS: '--import kafka-otel/register' } })
  assert.deepEqual(
    spans.map(({ attributes }) => attributes['messaging.kafka.cluster.id']),
    ['code', 'code'],
  )
})
