import assert from 'node:assert/strict'
import { test } from 'node:test'
import { StuckWatch } from '../../dist/tracing/health/stuck.js'
import { Partitions } from '../../dist/tracing/partition.js'

/** A watch over one partition, with a session of 30 s, on a clock that only `pass` moves. */
function watching(stuckAfterMs) {
  const partitions = new Partitions()
  const partition = partitions.of('orders', 0)
  const timers = new Set()
  const reported = []
  let now = 0
  const watch = new StuckWatch(
    {
      partitions,
      tolerance: () => ({ ms: 30_000, setting: 'sessionTimeout', losesPlace: true }),
      stuckAfterMs: () => stuckAfterMs,
      onStuck: ({ records }, how) => reported.push(`${records[0].offset} ${how}`),
    },
    { now: () => now, every: (_, task) => (timers.add(task), () => timers.delete(task)) },
  )
  function begin(offset, outer) {
    const handling = { startedAt: now, outer, unfinishedIn: () => [{ offset }] }
    partition.open.set(handling, 0)
    watch.watch()
    return handling
  }
  function end(handling) {
    watch.noteEnd(handling, partition, now)
    partition.open.delete(handling)
  }
  function pass(seconds) {
    for (; seconds > 0; seconds--) {
      now += 1000
      for (const task of timers) task()
    }
  }
  return { watch, timers, reported, begin, end, pass, heartbeat: () => (partition.heartbeatAt = now) }
}

test('a record is reported once, past the limit, also after the watch has been idle', () => {
  const { timers, reported, begin, end, pass } = watching()
  end(begin(1))
  pass(5)
  assert.equal(timers.size, 0)
  begin(2)
  pass(30)
  assert.deepEqual(reported, [])
  pass(30)
  assert.deepEqual(reported, ['2 has been running for 31000 ms, past the sessionTimeout of 30000 ms'])
})

test('heartbeats keep a handler within its session, but not within stuckAfterMs', () => {
  for (const [stuckAfterMs, expected] of [
    [undefined, 0],
    [false, 0],
    [50_000, 1],
  ]) {
    const { watch, reported, begin, pass, heartbeat } = watching(stuckAfterMs)
    begin(1)
    for (let n = 0; n < 3; n++) {
      pass(20)
      heartbeat()
    }
    assert.deepEqual([reported.length, watch.hasOverrun()], [expected, false])
  }
})

test('a handler costs the place when the session since the last heartbeat ends under it', () => {
  for (const [idle, running, expected] of [
    [4, 28, true],
    [1, 28, false],
    [40, 2, false],
  ]) {
    const { watch, reported, begin, end, pass } = watching()
    watch.noteHeartbeat()
    pass(idle)
    const handling = begin(1)
    pass(running)
    end(handling)
    assert.deepEqual([watch.hasOverrun(), reported], [expected, []])
  }
})

test('a batch that passes the limit with many quick records is reported, and none of them is', () => {
  const { reported, begin, end, pass } = watching()
  const batch = begin(0)
  for (let offset = 1; offset < 20; offset++) {
    const record = begin(offset, batch)
    pass(2)
    end(record)
  }
  assert.deepEqual(reported, ['0 has been running for 31000 ms, past the sessionTimeout of 30000 ms'])
})

test("of a batch and its record, the record is named, and an overrun is remembered until the consumer's next join", () => {
  const { watch, reported, begin, end, pass } = watching()
  const batch = begin(0)
  const record = begin(4, batch)
  pass(31)
  for (const handling of [record, batch]) end(handling)
  assert.deepEqual([reported.map((line) => line[0]), watch.hasOverrun()], [['4'], true])
  watch.forgetOverrun()
  assert.equal(watch.hasOverrun(), false)
})
