import assert from 'node:assert/strict'
import { test } from 'node:test'
import { freePorts, LOOPBACK } from '../../scripts/services/server.mjs'
import { IN_CI } from '../support/ci.mjs'
import { inline, succeed } from '../support/programs.mjs'

test('2,000 topics of 3 partitions each keep their own series', IN_CI, async () => {
  const [port] = await freePorts(1)
  const env = {
    OTEL_TRACES_EXPORTER: 'none',
    OTEL_METRICS_EXPORTER: 'prometheus',
    OTEL_EXPORTER_PROMETHEUS_HOST: LOOPBACK,
    OTEL_EXPORTER_PROMETHEUS_PORT: port,
  }
  const program = inline(`
    import { withRecordSpan } from 'kafka-otel'
    import { startTracing } from 'kafka-otel/node'
    import { testRecord } from 'kafka-otel/testing'
    const tracing = startTracing()
    for (let n = 0; n < 6000; n++) withRecordSpan(testRecord({ topic: 't' + (n % 2000), partition: n % 3 }), () => {})
    await new Promise((resolve) => setTimeout(resolve, 100))
    const text = await (await fetch('http://${LOOPBACK}:${port}/metrics', { headers: { connection: 'close' } })).text()
    console.log(text.match(/^messaging_client_consumed_messages_total.* 1$/gm).length, text.includes('overflow'))
    await tracing.shutdown()`)
  assert.equal((await succeed(...program, { env })).stdout, '6000 false\n')
})
