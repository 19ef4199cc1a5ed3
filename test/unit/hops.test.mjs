// How the map adds records up, and what it shows of them, with no broker.
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { remarksOn, totalLag } from '../../dist/cli/map/findings.js'
import { graphOf } from '../../dist/cli/map/graph.js'
import { Hops, MAX_HOPS } from '../../dist/cli/map/hops.js'
import { pageOf } from '../../dist/cli/map/page.js'
import { treeOf } from '../../dist/cli/map/tree.js'
import { formatHop } from '../../dist/tracing/headers/hop.js'

const HOP = { service: 'pay', topic: 'b', from: 'a', group: '', causedAt: 1000, sentAt: 1010, sampling: 's', trace: '' }

function hopsOf(changes, topic = 'b') {
  const hops = new Hops()
  for (const [index, change] of changes.entries()) {
    const baggage = `kafka_otel.hop=${formatHop({ ...HOP, fate: 'c', ...change })}`
    hops.add({ stretch: { topic }, timestamp: 2000 }, { baggage }, { traceId: `trace ${index}`, sampled: true })
  }
  return hops
}

test('each fate has its own count, and only a broken trace is a fault and the example', () => {
  const [hop] = hopsOf([...'cclbcl'].map((fate) => ({ fate }))).reports()
  assert.deepEqual([hop.records, hop.continued, hop.linked, hop.broken, hop.exampleTraceId], [6, 3, 2, 1, 'trace 3'])
  assert.deepEqual(
    remarksOn(hop).map(({ what, isFault }) => [what, isFault]),
    [
      ['1 broken', true],
      ['2 linked', false],
    ],
  )
})

test('a send after its handler is neither continued nor broken, in the JSON, the terminal and the page', () => {
  const hops = hopsOf([...'caa'].map((fate) => ({ fate }))).reports()
  assert.deepEqual([hops[0].continued, hops[0].afterHandler, hops[0].broken], [1, 2, 0])
  const map = { complete: true, topics: [], groups: [], hops }
  for (const shown of [treeOf(map).join(), graphOf(map), pageOf(map, { since: 0, until: 1 })])
    assert.match(shown, /2 after the handler/)
})

test('a forwarded entry makes a hop of an unknown service, whose fates are unknown', () => {
  const [{ from, to, service, broken, delayMs }] = hopsOf([{}], 'c').reports()
  assert.deepEqual([from, to, service, broken, delayMs.max], ['b', 'c', null, null, 990])
})

test('hops past the limit are only counted', () => {
  const hops = hopsOf(Array.from({ length: MAX_HOPS + 2 }, (_, n) => ({ service: `s${n}`, from: '' })))
  assert.deepEqual([hops.reports().length, hops.leftOut], [MAX_HOPS, 2])
})

test('an unknown lag is never shown as 0', () => {
  assert.deepEqual(
    [
      [0, null],
      [0, 0],
      [3, null, 4],
    ].map(totalLag),
    [null, 0, 7],
  )
  const statuses = Object.fromEntries(['valid', 'repaired', 'invalid', 'absent'].map((name) => [name, { count: 0 }]))
  const topics = [{ topic: 'a', records: 0, statuses, sampled: 0 }]
  const map = { complete: true, topics, hops: [], groups: [{ groupId: 'g', topic: 'a', lag: null }] }
  for (const shown of [treeOf(map).join(), graphOf(map)]) assert.match(shown, /lag unknown/)
  assert.match(pageOf(map, { since: 0, until: 1 }), /<td[^>]*>unknown</)
})
