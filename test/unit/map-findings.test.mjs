// What the terminal and the page say of a map.
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { pageOf } from '../../dist/cli/map/page/page.js'
import { Pipeline } from '../../dist/cli/map/pipeline.js'
import { treeOf } from '../../dist/cli/map/tree.js'
import { groupLag, hopReport, mapOf } from '../support/pipelines.mjs'

const shop = hopReport({ service: 'shop', to: 'orders' })
const hop = (service, more) => hopReport({ service, from: 'orders', to: `${service}.out`, ...more })
const MINUTE = 60_000

/** The terminal's text, after a check that the page opens with the same sentences. */
async function said(map) {
  const lines = treeOf(new Pipeline(map))
  const [, items] = /<ul id="findings">(.*?)<\/ul>/.exec(await pageOf(new Pipeline(map)))
  const sentences = items.split('</li>').map((item) => item.replace(/<.*?>/g, '').replaceAll('&#39;', "'"))
  assert.deepEqual(sentences, lines.slice(0, lines.indexOf('') + 1))
  return lines.join('\n')
}

const BLAME = /Traces end|✕|has waited|timer|withBatchSpan|sampler/

for (const [name, hops, groups] of [
  ['also sends from its HTTP handlers', [hop('accounts'), hop('accounts', { from: null, group: 'accounts' })]],
  ['merges records into traces that are not sampled', [hop('totals', { continued: 0, linked: 100, sampled: 0 })]],
  ['commits every few seconds', [hop('pay')], [groupLag('pay', 'orders', 5000, 6000)]],
]) {
  test(`a service that ${name} is not blamed`, async () => {
    const text = await said(mapOf([shop, ...hops], groups))
    assert.doesNotMatch(text, BLAME)
    assert.match(text, /No trace ends in the 100 sends/)
  })
}

test('the service that ends the largest share of traces comes first, and none is hidden', async () => {
  const minor = [...'abcdef'].map((name) => hop(name, { records: 100_000, broken: 1000 }))
  const worst = hop('z', { records: 500, broken: 500 })
  const text = await said(mapOf([shop, ...minor, hop('once', { records: 1, unsampled: 1 }), worst]))
  assert.match(text, /^Traces end at z: 500 of 500 broken\.\nTraces end at once: 1 of 1 no longer sampled\./)
  assert.match(text, /Traces also end at d \(ends 1000 of 100000\), e .*, f /)
  assert.match(text, /ends here is 0+1\n.*goes on in 0+2/)
})

test('what has waited comes first, by its age, but not for a group that may be out of use', async () => {
  const groups = [
    groupLag('old', 'orders', 9_000_000, 5000 * MINUTE, { members: 0 }),
    groupLag('notifier', 'orders', 1, 9 * MINUTE),
    groupLag('archive', 'notifier.out', 40, 10 * MINUTE),
  ]
  const lines = (await said(mapOf([shop, hop('notifier', { p95: 3300, broken: 1 })], groups))).split('\n')
  for (const [index, words] of [
    /waited 10.0 min for group archive, in partition 0 of notifier.out. The lag is 40\./,
    /waited 9.0 min for group notifier/,
    /Traces end at notifier/,
    /slowest hop is notifier/,
    /for group old.* has no members/,
  ].entries())
    assert.match(lines[index], words)
})

test('a replay is not the slowest hop', async () => {
  const replay = hopReport({ service: 'kafka-otel replay', from: 'dlq', to: 'orders', records: 1, p95: 900 * MINUTE })
  assert.match(await said(mapOf([replay, hop('pay', { p95: 30_000 })])), /slowest hop is pay, .* 30.0 s over 100/)
})

test('both topics of a batch feed its service', async () => {
  const map = mapOf([shop, hopReport({ service: 'depot', to: 'stock' }), hop('totals', { alsoFrom: ['stock'] })])
  assert.match(await said(map), /─ stock .*\n.*\[totals\] to totals.out/)
  const feeding = new Pipeline(map).links.filter(({ to }) => to.name === 'totals')
  assert.deepEqual(
    feeding.map(({ from }) => from.name),
    ['orders', 'stock'],
  )
})

test('there is no all-clear for what was not seen', async () => {
  const unknown = { service: null, continued: null, afterHandler: null, linked: null, broken: null, unsampled: null }
  const unnamed = mapOf([shop])
  unnamed.topics[0].records++
  for (const [map, words] of [
    [mapOf([], [groupLag('pay', 'orders')]), /^The window has no records\. Widen it with --since\.\n\n/],
    [mapOf([shop]), /not known whether traces go on/],
    [mapOf([hop('flush', { from: null, group: 'g' })]), /not known whether traces go on at flush[^]*withBatchSpan/],
    [mapOf([hop('java', unknown)]), /go on into java.out/],
    [unnamed, /no lineage are in orders/],
    [mapOf([hop('queue', { continued: 0, afterHandler: 100 })]), /not known whether traces go on at queue/],
    [mapOf([hop('pay', { continued: 0 })], [], { topics: [] }), /no lag for pay.out, orders/],
    [mapOf([shop], [groupLag('pay', 'orders', null)]), /lag of pay is not known[^]*lag unknown/],
    [mapOf([shop], [groupLag('pay', 'orders', null, 10, { lagAtLeast: 1 })]), /lag at least 1/],
    [mapOf([shop], [], { complete: false }), /Not everything could be read/],
  ]) {
    const text = await said(map)
    assert.match(text, words)
    assert.doesNotMatch(text, /No trace ends|Traces end|✕|lag 0.*waiting/)
  }
})
