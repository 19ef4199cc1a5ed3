// How the map adds records up, with no broker.
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { Hops, MAX_HOPS } from '../../dist/cli/map/hops.js'
import { remarksOn } from '../../dist/cli/map/words.js'
import { formatHop } from '../../dist/tracing/headers/hop.js'
import { TRACE_ID } from '../support/fakes.mjs'

const HOP = { service: 'pay', topic: 'b', from: 'a', group: '', causedAt: 1000, sentAt: 1010, sampling: 's', trace: '' }

function hopsOf(changes, topic = 'b') {
  const hops = new Hops()
  for (const [index, change] of changes.entries()) {
    const baggage = `kafka_otel.hop=${formatHop({ ...HOP, fate: 'c', lost: '', alsoFrom: '', ...change })}`
    hops.add({ stretch: { topic }, timestamp: 2000 }, { baggage }, { traceId: `trace ${index}`, sampled: true })
  }
  return hops
}

test('each fate has its own count, and only a broken trace is a fault and the example', () => {
  const [hop] = hopsOf([...'cclbcl'].map((fate) => ({ fate }))).reports()
  assert.deepEqual([hop.records, hop.continued, hop.linked, hop.broken, hop.exampleTraceId], [6, 3, 2, 1, 'trace 3'])
  assert.deepEqual(
    remarksOn(hop, [hop]).map(({ what, isFault }) => [what, isFault]),
    [
      ['1 broken', true],
      ['2 linked', false],
    ],
  )
})

test('a send after its handler is neither continued nor broken, and has no delay', () => {
  const hops = hopsOf([...'caa'].map((fate, n) => ({ fate, causedAt: 1000 - 100 * n }))).reports()
  assert.deepEqual([hops[0].continued, hops[0].afterHandler, hops[0].broken, hops[0].delayMs.max], [1, 2, 0, 10])
  assert.equal(remarksOn(hops[0], hops)[0].what, '2 after the handler')
})

test('a forwarded entry makes a hop of an unknown service, whose fates are unknown', () => {
  const [{ from, to, service, broken, delayMs }] = hopsOf([{}], 'c').reports()
  assert.deepEqual([from, to, service, broken, delayMs.max], ['b', 'c', null, null, 990])
})

test('hops past the limit are only counted', () => {
  const hops = hopsOf(Array.from({ length: MAX_HOPS + 2 }, (_, n) => ({ service: `s${n}`, from: '' })))
  assert.deepEqual([hops.reports().length, hops.leftOut], [MAX_HOPS, 2])
})

test('only a trace that went on counts as no longer sampled', () => {
  const [hop] = hopsOf([...'calb'].map((fate) => ({ fate, sampling: 'u' }))).reports()
  assert.equal(hop.unsampled, 2)
})

test("a broken hop's example is the trace that was lost, wherever an entry tells it", () => {
  const examples = (...changes) =>
    hopsOf(changes)
      .reports()
      .flatMap((hop) => [hop.exampleTraceId, hop.newTraceId])
  assert.deepEqual(examples({}, { fate: 'b' }, { fate: 'b', lost: TRACE_ID }, {}), [TRACE_ID, 'trace 2'])
  assert.deepEqual(examples({}, { fate: 'b' }), ['trace 1', 'trace 1'])
})

test("a batch's other topics are sources of its hop, and its records are counted once", () => {
  const hops = hopsOf([{ alsoFrom: 'y!x' }, {}, { alsoFrom: 'z' }]).reports()
  assert.deepEqual(
    hops.map(({ records, alsoFrom }) => [records, alsoFrom]),
    [[3, ['x', 'y', 'z']]],
  )
})
