import assert from 'node:assert/strict'
import { test } from 'node:test'
import { otlpSpanProcessor, startTracing } from 'kafka-otel/node'
import { runService } from '../support/services.mjs'

test('a mistyped variable is named, and its text is not repeated', async (t) => {
  const mistyped = {
    OTEL_EXPORTER_OTLP_HEADERS: 'Authorization: Basic hunter2==',
    OTEL_EXPORTER_OTLP_TRACES_HEADERS: 'Authorization: Bearer hunter2',
    OTEL_EXPORTER_OTLP_TRACES_ENDPOINT: '127.0.0.1:4318/v1/traces?token=hunter2',
    OTEL_EXPORTER_OTLP_CLIENT_KEY: '-----BEGIN PRIVATE KEY-----\nhunter2',
    OTEL_TRACES_EXPORTER: 'http://ann:hunter2@127.0.0.1',
  }
  const env = { ...mistyped, KAFKA_OTEL_DEBUG: '1', OTEL_NODE_RESOURCE_DETECTORS: 'env' }
  const { warnings, spans } = await runService(t, { env })
  assert.doesNotMatch(warnings.join(), /hunter2/i)
  for (const name of Object.keys(mistyped)) assert.match(warnings.join(), new RegExp(name))
  assert.equal(spans.length, 1)
})

test('a mistyped option is named, and its text is not repeated', () => {
  const refused = { message: /^kafka-otel: option (endpoint|headers) must be (?!.*hunter2)/ }
  for (const endpoint of ['ann:hunter2@127.0.0.1', 'http://127.0.0.1:1/hunter2@127.0.0.1'])
    assert.throws(() => startTracing({ endpoint }), refused)
  for (const headers of ['Authorization=hunter2', { 'Authorization: Bearer hunter2': '' }])
    assert.throws(() => otlpSpanProcessor({ headers }), refused)
})
