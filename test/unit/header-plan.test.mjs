// What a send does with a record's trace headers, for each way in which the record, the context and the options meet.
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { context, trace } from '@opentelemetry/api'
import { suppressTracing } from '@opentelemetry/core'
import { parseTraceparent, traceProducer } from 'kafka-otel'
import { deliver, fakeProducer, PARENT_ID, record, TRACE_ID, TRACEPARENT, traceparent } from '../support/fakes.mjs'
import { idOf, parentOf, spans } from '../support/recorder.mjs'

// Padding shows whether a header was written again or left as it came.
const CARRIED = {
  nothing: undefined,
  junk: ' junk',
  "the handled record's context": ` ${TRACEPARENT}`,
  'another span of the active trace': ` 00-${TRACE_ID}-${'1'.repeat(16)}-01`,
  'another trace': ` ${traceparent(7)}`,
}

// prettier-ignore
const TABLE = [
  // options                                                  nothing  junk     handled   active    another
  [{},                                                       'replace  replace  replace   replace   continue'],
  [{ existingContext: 'replace' },                           'replace  replace  replace   replace   replace'],
  [{ existingContext: 'continue' },                          'replace  replace  continue  continue  continue'],
  [{ existingContext: 'keep' },                              'replace  replace  keep      keep      keep'],
  [{ createSpans: false },                                   'replace  replace  replace   replace   keep'],
  [{ createSpans: false, existingContext: 'continue' },      'replace  replace  keep      keep      keep'],
  [{ shouldTrace: () => false },                             'replace  replace  replace   replace   keep'],
  [{ shouldTrace: () => false, existingContext: 'replace' }, 'replace  replace  replace   replace   replace'],
  [{ shouldInject: () => false },                            'leave    strip    strip     strip     strip'],
  [{ suppressed: true },                                     'leave    leave    leave     leave     leave'],
  [{ suppressed: true, shouldInject: () => false },          'leave    strip    strip     strip     strip'],
]

async function actionOn(given, { suppressed, ...options }) {
  const client = fakeProducer()
  const messages = [{ value: 'v', headers: given && { traceparent: given } }, { value: 'v' }]
  const send = () => traceProducer(client, options).send({ topic: 'out', messages })
  const handlerId = await deliver(record({ traceparent: TRACEPARENT }), async () => {
    await context.with(suppressed ? suppressTracing(context.active()) : context.active(), send)
    return idOf(trace.getActiveSpan())
  })
  const sent = client.sent[0].headers?.traceparent
  if (sent === given) return 'leave'
  if (sent === undefined) return 'strip'
  if (sent === given?.trim()) return 'keep'
  const { parentId } = parseTraceparent(sent)
  const under = parentId === handlerId ? handlerId : parentOf(spans.find((span) => idOf(span) === parentId))
  if (under === handlerId) return 'replace'
  return under === parseTraceparent(given).parentId ? 'continue' : `a child of ${under}, not of ${PARENT_ID}`
}

for (const [options, expected] of TABLE) {
  const title = Object.entries(options).map(([name, value]) => `${name}: ${value}`)
  test(`a send with ${title.join(', ') || 'the defaults'}`, async () => {
    const actions = []
    for (const given of Object.values(CARRIED)) actions.push(await actionOn(given, options))
    assert.deepEqual(actions, expected.split(/ +/))
  })
}
