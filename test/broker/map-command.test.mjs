import assert from 'node:assert/strict'
import { readdirSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { createTopic, produce, setOffsets, uniqueName } from '../support/broker.mjs'
import { command, onTerminal, reports } from '../support/command.mjs'
import { traceparent } from '../support/fakes.mjs'
import { hopRecord } from '../support/pipelines.mjs'
import { scratchFolder } from '../support/programs.mjs'

test('it draws the hops that the records prove, with their delays, their faults and their last readers', async () => {
  const prefix = uniqueName('map')
  const [a, b, c, d] = await Promise.all([...'abcd'].map((name) => createTopic({ topic: `${prefix}.${name}` })))
  const hundred = (make) => Array.from({ length: 100 }, (_, n) => make(n + 1))
  await produce(a, [
    ...hundred((n) => hopRecord({ service: 'shop', topic: a }, n)),
    hopRecord({ service: 'retry', topic: a, from: b, delay: -5000 }),
    { value: 'v', headers: { 'dlq.replayed': `1:${d}:0:0:${Date.now()}:${a}` } },
  ])
  await produce(
    b,
    hundred((n) =>
      hopRecord(
        { service: 'pay', topic: b, from: a, group: 'billing', delay: 100 * n, sampling: n === 7 ? 'u' : 's' },
        n,
      ),
    ),
  )
  await produce(c, [
    hopRecord({ service: 'pay', topic: b, from: a }),
    hopRecord({ service: 'timer', topic: c, group: 'ticks' }),
  ])
  await produce(d, [
    { value: 'shares a trace', headers: { traceparent: traceparent(1), baggage: 'kafka_otel.hop=junk' } },
    { value: 'old', timestamp: '1' },
  ])
  await setOffsets(prefix, b, 40)

  const { code, report, stderr } = await reports(['map', `${prefix}.*`])
  const lag = { groupId: prefix, topic: b, lag: 60, lagAtLeast: 60, members: 0, clientIds: [] }
  assert.deepEqual([code, report.complete, report.groups], [0, true, [{ ...lag, oldest: report.groups[0].oldest }]])
  assert.match(stderr, /one hour; --since/)
  assert.deepEqual(
    report.topics.map(({ records, sampled }) => [records, sampled]),
    [
      [102, 101],
      [100, 99],
      [2, 2],
      [1, 1],
    ],
  )
  const hops = Object.fromEntries(report.hops.map((hop) => [hop.service, hop]))
  assert.deepEqual(
    Object.keys(hops)
      .sort()
      .map((name) => ['service', 'from', 'to', 'records', 'continued', 'unsampled'].map((field) => hops[name][field])),
    [
      ['kafka-otel replay', d, a, 1, 0, 0],
      [null, b, c, 1, null, null],
      ['pay', a, b, 100, 100, 1],
      ['retry', b, a, 1, 1, 0],
      ['shop', null, a, 100, 0, 0],
      ['timer', null, c, 1, 0, 0],
    ],
  )
  const { p50, p95, max } = hops.pay.delayMs
  assert.deepEqual(
    [Math.abs(p50 - 5000) <= 50, Math.abs(p95 - 9500) <= 95, max, hops.retry.delayMs.max, hops.shop.delayMs],
    [true, true, 10_000, 0, null],
  )
  assert.equal(hops.pay.exampleTraceId, traceparent(7).slice(3, 35))

  const { stdout } = await onTerminal('stdout', ['map', `${prefix}.*`])
  for (const words of [
    /^Traces end at pay: 1 of 100 no longer sampled\./,
    /slowest hop is pay/,
    /group map-\w+, lag 60, waiting/,
    /✕ 1 no longer sampled/,
    /withBatchSpan/,
    /\.a \(see above\)/,
  ])
    assert.match(stdout, words)
  assert.match(
    (await onTerminal('stdout', ['map', d])).stdout,
    /No record has lineage.*KAFKA_OTEL_LINEAGE[^]*1 record: 1 valid/,
  )
  assert.deepEqual(
    (await reports(['trace', traceparent(50), a, b])).report.records.map(({ service }) => service),
    ['shop', 'pay'],
  )
})

test('it names what has waited, by the time of its send, and adds up only the lag that is known', async () => {
  const topic = await createTopic({ partitions: 2 })
  const sent = (millisAgo, partition) => ({
    ...hopRecord({ service: 'shop', topic, sentAt: Date.now() - millisAgo }),
    partition,
    timestamp: String(Date.now() - 1_800_000),
  })
  await produce(topic, [sent(540_000, 0), sent(0, 0), sent(900_000, 1)])
  await Promise.all([setOffsets(`${topic}-stuck`, topic, 0), setOffsets(`${topic}-well`, topic, 1, 1)])
  const [{ report }, { stdout }] = await Promise.all([reports(['map', topic]), onTerminal('stdout', ['map', topic])])
  assert.deepEqual(
    report.groups.map(({ lag, lagAtLeast, oldest }) => [lag, lagAtLeast, Math.floor(oldest.ageMs / 60_000)]),
    [
      [null, 2, 9],
      [1, 1, 0],
    ],
  )
  assert.match(stdout, /^A record has waited 9\.\d min for group \S+-stuck, in partition 0 .* at least 2/)
  assert.doesNotMatch(stdout, /for group \S+-well/)
})

test('a page that cannot be written is refused before the scan, and a scan that fails leaves no page', async () => {
  const [topic, folder] = [await createTopic(), scratchFolder()]
  for (const [file, why] of [
    [join(folder, 'missing/map.html'), /its folder does not exist/],
    [folder, /EISDIR/],
  ]) {
    const { code, stdout, stderr } = await command(['map', topic, '--html', file])
    assert.deepEqual([code, stdout, why.test(stderr), stderr.includes('reading')], [2, '', true, false])
  }
  assert.equal((await command(['map', `${topic}.none*`, '--html', join(folder, 'map.html')])).code, 2)
  assert.deepEqual(readdirSync(folder), [])
})
