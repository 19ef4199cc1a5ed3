// With no preload: the KAFKA_OTEL_* variables hold for a wrapper alone.
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { traceProducer, withRecordSpan } from 'kafka-otel'
import { shared } from '../../dist/support/shared.js'
import { fakeProducer, record } from '../support/fakes.mjs'
import { named } from '../support/recorder.mjs'

/** What leaves a process that sends a record to `partner-eu` and one to `own`, and whose handler fails. */
async function leaving(t, variables, options) {
  shared('warned').clear()
  const warn = t.mock.method(console, 'warn', () => {})
  const names = ['send partner-eu', 'send own', 'process orders']
  const before = new Set(names.flatMap(named))
  const client = fakeProducer()
  const producer = traceProducer(client, options)
  // As a `.env` file does that is loaded after the module that makes the clients and uses the options.
  withRecordSpan(record({}), () => {}, { shouldTrace: () => false })
  for (const [name, text] of Object.entries(variables)) process.env[`KAFKA_OTEL_${name}`] = text
  await Promise.resolve()
  for (const topic of ['partner-eu', 'own']) await producer.send({ topic, messages: [{ key: 'ann', value: 'v' }] })
  await assert.rejects(withRecordSpan(record({}), () => Promise.reject(new Error('out of stock'))))
  for (const name of Object.keys(variables)) delete process.env[`KAFKA_OTEL_${name}`]
  warn.mock.restore()
  const [partner, own, handled] = names.map((name) => named(name).find((span) => !before.has(span)))
  return {
    key: own?.attributes['messaging.kafka.message.key'],
    error: handled?.status.message,
    traced: [partner, own].map(Boolean),
    injected: client.sent.map(({ headers }) => headers?.traceparent !== undefined),
    warnings: warn.mock.calls.map((call) => call.arguments[0]),
  }
}

const USUAL = { key: undefined, error: 'out of stock', traced: [true, true], injected: [true, true], warnings: [] }

test('a variable holds however it is commonly written, and the code wins over it', async (t) => {
  assert.deepEqual(await leaving(t, {}), USUAL)
  assert.deepEqual(await leaving(t, { CAPTURE_ERROR_MESSAGE: '""', NO_INJECT_TOPICS: ' ' }), USUAL)
  for (const text of ['false', '0', '"false"', "'No'", 'OFF', ' false\r', '"0"\r'])
    assert.deepEqual(await leaving(t, { CAPTURE_ERROR_MESSAGE: text }), { ...USUAL, error: undefined }, text)
  for (const text of ['true', '1', '"yes"', 'On '])
    assert.deepEqual(await leaving(t, { CAPTURE_KEY: text }), { ...USUAL, key: 'ann' }, text)
  for (const text of ['partner-*', '"a, partner-??"\r', '"a","partner-eu"', 'a partner-eu'])
    assert.deepEqual(await leaving(t, { NO_INJECT_TOPICS: text }), { ...USUAL, injected: [false, true] }, text)
  assert.deepEqual(await leaving(t, { CAPTURE_KEY: 'true' }, { captureKey: false }), USUAL)
})

test('a variable that cannot be read, or is misspelt, gives the private choice and one line that names it', async (t) => {
  const nowhere = [false, false]
  for (const [name, text, change] of [
    ['CAPTURE_KEY', 'treu', {}],
    ['CAPTURE_ERROR_MESSAGE', 'flase', { error: undefined }],
    ['CAPTURE_ERROR_MESSAGES', 'never', { error: undefined }],
    ['NO_INJECT_TOPICS', 'a,/^partner/', { injected: nowhere }],
    ['NO_INJECT_TOPICS', 'partner-.*', { injected: nowhere }],
    ['NO_INJECT_TOPIC', 'partner-eu', { injected: nowhere }],
    ['IGNORE_TOPICS', 'a;partner-eu', { traced: nowhere, injected: nowhere, error: undefined }],
    // Kubernetes sets this for a service that is named kafka-otel-collector.
    ['COLLECTOR_PORT', 'tcp://127.0.0.1:4318', {}],
  ]) {
    const left = await leaving(t, { [name]: text })
    assert.deepEqual({ ...left, warnings: left.warnings.length }, { ...USUAL, ...change, warnings: 1 }, name)
    assert.ok(left.warnings[0].startsWith(`kafka-otel: KAFKA_OTEL_${name} `) && !left.warnings[0].includes(text))
  }
})

test('OTEL_PROPAGATORS=none holds under a wrapper alone', async (t) => {
  process.env.OTEL_PROPAGATORS = 'none'
  t.after(() => delete process.env.OTEL_PROPAGATORS)
  const client = fakeProducer()
  await traceProducer(client).send({ topic: 'out', messages: [{ value: 'v' }] })
  assert.deepEqual(client.sent, [{ value: 'v' }])
})
