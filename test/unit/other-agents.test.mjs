import assert from 'node:assert/strict'
import { test } from 'node:test'
import { extractContext, traceProducer } from 'kafka-otel'
import { deliver, fakeProducer, PARENT_ID, record, TRACE_ID, TRACEPARENT } from '../support/fakes.mjs'
import '../support/recorder.mjs'

/** One trace, as each agent writes it. */
const AGENTS = {
  'x-datadog-trace-id': String(BigInt(`0x${TRACE_ID.slice(16)}`)),
  'x-datadog-parent-id': '5',
  newrelic: btoa(JSON.stringify({ d: { tr: TRACE_ID } })),
  dtdTraceTagInfo: `FW4;1;2;3;2h01;3h${TRACE_ID};4h${PARENT_ID}`,
  X_INSTANA_T: TRACE_ID,
  X_INSTANA_L_S: '1',
  'X-B3-TraceId': TRACE_ID,
  'X-B3-SpanId': PARENT_ID,
  'X-Amzn-Trace-Id': `Root=1-${TRACE_ID.slice(0, 8)}-${TRACE_ID.slice(8)}`,
  'sentry-trace': `${TRACE_ID}-${PARENT_ID}-1`,
}

async function namesRelayed(consumerOptions, producerOptions) {
  const client = fakeProducer()
  const headers = { ...AGENTS, 'dd-pathway-ctx-base64': 'x', tenant: 'a', traceparent: TRACEPARENT }
  const relay = ({ message }) => traceProducer(client, producerOptions).send({ topic: 'out', messages: [message] })
  await deliver(record(headers), relay, consumerOptions)
  return Object.keys(client.sent[0].headers)
}

test("other agents' ids stay while they name our trace, and go when they no longer do", async () => {
  const rest = ['dd-pathway-ctx-base64', 'tenant', 'traceparent']
  assert.deepEqual(await namesRelayed(), [...Object.keys(AGENTS), ...rest])
  assert.deepEqual(await namesRelayed({ relation: 'link' }), rest)
})

test('none of them leaves where shouldInject is false', async () => {
  assert.deepEqual(await namesRelayed({}, { shouldInject: () => false }), ['tenant'])
})

test('sentry-trace alone keeps its trace, as sampled unless it says otherwise', () => {
  const read = (suffix) => extractContext({ 'sentry-trace': Buffer.from(`${TRACE_ID}-${PARENT_ID}${suffix}`) }).trace
  const kept = { status: 'repaired', source: 'sentry', reasons: [], traceId: TRACE_ID, parentId: PARENT_ID }
  assert.deepEqual(['-1', '-0', '', '-2'].map(read), [
    { ...kept, sampled: true },
    { ...kept, sampled: false },
    { ...kept, sampled: true },
    { status: 'absent', reasons: [] },
  ])
})
