// Which tracer is chosen, and what the set-up relies on in Node and the SDK beyond their documented interfaces.
import assert from 'node:assert/strict'
import Module, { createRequire } from 'node:module'
import { connect, createServer } from 'node:net'
import { once } from 'node:events'
import { test } from 'node:test'
import { withRecordSpan } from 'kafka-otel'
import { startTracing } from 'kafka-otel/node'
import { TemplateSpan } from '../../dist/sdk/template-span.js'
import { record } from '../support/fakes.mjs'

const require = createRequire(import.meta.url)
Object.assign(process.env, { OTEL_TRACES_EXPORTER: 'none', OTEL_NODE_RESOURCE_DETECTORS: 'env' })

function spanUnder(options) {
  require('@opentelemetry/api').trace.disable()
  startTracing({ endpoint: 'http://127.0.0.1:1', ...options })
  return withRecordSpan(record(), (span) => span)
}

test("the template tracer makes a record's span under the default sampler", () => {
  assert.ok(spanUnder({}) instanceof TemplateSpan)
})

test("under the application's sampler the SDK makes the span, so what the sampler adds is kept", () => {
  const span = spanUnder({ sampler: { shouldSample: () => ({ decision: 2, attributes: { rate: 10 } }) } })
  assert.deepEqual([span instanceof TemplateSpan, span.attributes.rate], [false, 10])
})

test('one hook on Module.prototype.load serves the preload and the instrumentation, and finds a loaded client', () => {
  const { Kafka } = require('kafkajs')
  const [unhooked, unpatched] = [Module.prototype.load, Kafka.prototype.producer]
  const instrumentation = new (require('kafka-otel/instrumentation').KafkaInstrumentation)()
  const hook = Module.prototype.load
  assert.deepEqual([hook === unhooked, Kafka.prototype.producer === unpatched], [false, false])
  require('kafka-otel/register')
  instrumentation.enable()
  assert.equal(Module.prototype.load, hook)
})

test('Node calls a connection that is being opened a ConnectWrap', async () => {
  const server = createServer((socket) => socket.end())
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const socket = connect(server.address().port, '127.0.0.1')
  await new Promise((resolve) => process.nextTick(resolve))
  const active = process.getActiveResourcesInfo()
  socket.destroy()
  server.close()
  assert.ok(active.includes('ConnectWrap'), active.join())
})
