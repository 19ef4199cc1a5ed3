import assert from 'node:assert/strict'
import { test } from 'node:test'
import fc from 'fast-check'
import { SEED } from '../support/fakes.mjs'
import { LagMonitor } from '../../dist/tracing/health/lag-monitor.js'
import { Partitions } from '../../dist/tracing/partition.js'

const ORDERS = { topic: 'orders', partition: 0 }

/** A monitor of one partition, whose log and group are the fields of `world`. */
function watching(given) {
  const world = { now: 1_000_000, lost: 0, start: 0, end: 100, assigned: [ORDERS], isOut: false, ...given }
  const partitions = new Partitions()
  const partition = partitions.of('orders', 0)
  const place = partition.position
  const monitor = new LagMonitor(
    partitions,
    {
      assigned: () => world.assigned,
      isOut: () => world.isOut,
      offsets: async (places) => places.map(() => world.failure ?? { ...world }),
      startsAtFirst: () => true,
      hasWaiting: () => world.hasWaiting,
      patienceMs: () => world.patienceMs,
      fetched: () => world.fetched,
    },
    (_, offsets) => (world.lost += offsets),
  )
  const read = () => monitor.readings(world.now).map(({ lag }) => lag?.records)
  const poll = async () => (await monitor.poll(() => world.now, 15_000), read())
  function begin(offset) {
    place.handOut(offset, null)
    const handling = { offset, times: place.count(offset), unfinishedIn: () => [{ offset, timestamp: null }] }
    partition.open.set(handling, place.moves)
    return handling
  }
  const end = (handling) => partition.open.delete(handling)
  return { world, partitions, place, read, poll, begin, end }
}

test("before its first record a consumer is at its group's offset, or else at the start", async () => {
  assert.deepEqual([await watching({ committed: 60 }).poll(), await watching({ start: 5 }).poll()], [[40], [95]])
})

test('open work holds the position back, whatever has ended around it', async () => {
  const { end, poll, begin } = watching({ fetched: 10, end: 10 })
  const batch = begin(0)
  for (let offset = 0; offset < 10; offset++) end(begin(offset))
  assert.deepEqual(await poll(), [10])
  end(batch)
  assert.deepEqual(await poll(), [0])
})

test('a seek moves the position, voids the record in hand, and outweighs what the client had fetched', async () => {
  const { world, end, place, poll, begin } = watching({ fetched: 80 })
  const work = begin(79)
  place.move(10)
  assert.deepEqual(await poll(), [90])
  end(work)
  assert.deepEqual([await poll(), await poll()], [[90], [90]])
  place.move(-1)
  assert.deepEqual(await poll(), [0])
  world.end = 105
  assert.deepEqual(await poll(), [5])
})

test("a partition that comes back starts at the group's offset", async () => {
  const { world, end, poll, begin } = watching({ committed: 5 })
  end(begin(50))
  assert.deepEqual(await poll(), [49])
  world.assigned = []
  assert.deepEqual(await poll(), [])
  world.assigned = [ORDERS]
  assert.deepEqual(await poll(), [95])
})

test('a figure goes stale when no poll has ended in time, and when one fails', async () => {
  const { world, read, poll } = watching()
  await poll()
  world.now += 15_000
  assert.deepEqual(read(), [100])
  world.now += 1
  assert.deepEqual([read(), await poll()], [[undefined], [100]])
  world.failure = new Error('no leader')
  assert.deepEqual(await poll(), [undefined])
})

test('a gap alone is no loss, and one that retention made is counted once', async () => {
  const { world, end, poll, begin } = watching()
  for (const offset of [0, 10]) end(begin(offset))
  await poll()
  assert.equal(world.lost, 0)
  world.start = 50
  end(begin(60))
  assert.deepEqual([await poll(), await poll(), world.lost], [[39], [39], 39])
})

test('records that the client read before retention took them are no loss, however long the consumer needs', async () => {
  const { world, end, poll, begin } = watching({ start: 100 })
  for (let offset = 0; offset < 100; offset++) {
    const work = begin(offset)
    world.fetched = Math.min(offset + 2, 100)
    await poll()
    world.now += 5000
    end(work)
    assert.deepEqual([await poll(), world.lost], [[99 - offset], 0])
  }
})

test('a record that the client reads during a poll is no loss', async () => {
  const { world, end, poll, begin } = watching({ start: 100 })
  let position = 1
  Object.defineProperty(world, 'fetched', { get: () => position++ })
  end(begin(0))
  assert.deepEqual([await poll(), world.lost], [[99], 0])
})

test('a client that has read on and hands nothing out is passed by retention all the same', async () => {
  const { world, end, poll, begin } = watching({ start: 60, fetched: 2 })
  end(begin(0))
  await poll()
  world.now += 5000
  await poll()
  assert.deepEqual([await poll(), world.lost], [[40], 59])
})

test('what the client has read past is no lag while it is busy, unless records wait there', async () => {
  const { world, partitions, end, poll, begin } = watching({ end: 2, fetched: 2 })
  end(begin(0))
  partitions.of('other', 0).open.set({}, 0)
  assert.deepEqual(await poll(), [0])
  world.hasWaiting = true
  assert.deepEqual(await poll(), [1])
})

test('a loss from before the start is counted, but not one offset alone, nor after a seek', async () => {
  for (const [resumedAt, sought, expected] of [
    [10, undefined, 60],
    [69, undefined, 0],
    [10, 70, 0],
  ]) {
    const { world, place, end, poll, begin } = watching({ start: 70, committed: 71, resumedAt })
    place.move(sought)
    end(begin(70))
    assert.deepEqual([await poll(), await poll(), world.lost], [[29], [29], expected])
  }
})

test('a figure holds for longer where queries take turns', async () => {
  const { world, read, poll } = watching({ patienceMs: 20_000 })
  await poll()
  world.now += 35_000
  assert.deepEqual(read(), [100])
  world.now += 1
  assert.deepEqual(read(), [undefined])
})

test('a member that joins and crashes between two polls has its lag', async () => {
  const { world, poll } = watching({ isOut: true, assigned: [] })
  await poll()
  world.assigned = [ORDERS]
  assert.deepEqual(await poll(), [100])
})

const steps = fc.array(
  fc.tuple(
    fc.constantFrom(
      'write',
      'write',
      'deliver',
      'deliver',
      'deliver',
      'finish',
      'finish',
      'fail',
      'commit',
      'seek',
      'rebalance',
      'evict',
      'stop',
      'other',
      'retain',
    ),
    fc.nat(9),
  ),
  { maxLength: 60, size: 'max' },
)

// A paused consumer is one that takes no 'deliver' step, and a hung one takes no 'finish'.
test('whatever a group goes through, lag, repeats and losses are those of a model of it', async () => {
  const property = fc.asyncProperty(steps, async (sequence) => {
    const { world, end, place, poll, begin } = watching({ end: 5, committed: 0 })
    const model = { position: 0, work: undefined, isOut: false, isReplaced: false, lost: 0, deliveries: new Map() }
    const rejoin = () => {
      Object.assign(model, { position: world.committed, isOut: false, isReplaced: false })
      Object.assign(world, { isOut: false, assigned: [ORDERS] })
      place.move()
    }
    const leave = (assigned) => (Object.assign(world, { isOut: true, assigned }), (model.isOut = true))
    const isFree = () => !model.work && !model.isOut
    const actions = {
      write: (count) => (world.end += count),
      deliver() {
        if (!isFree() || model.position >= world.end) return
        const times = (model.deliveries.get(model.position) ?? 0) + 1
        model.deliveries.set(model.position, times)
        model.work = begin(model.position)
        assert.equal(model.work.times, times)
      },
      finish: () => model.work && (end(model.work), model.position++, (model.work = undefined)),
      fail: () => model.work && (end(model.work), place.putBack(model.position, null), (model.work = undefined)),
      commit: () => !model.isOut && (world.committed = model.position),
      seek(back) {
        if (!isFree() || back === 0 || model.position - back < world.start || !model.deliveries.has(model.position - 1))
          return
        place.move((model.position -= back))
        model.deliveries.clear()
        actions.deliver()
      },
      rebalance: () => !model.work && rejoin(),
      evict: () => leave([]),
      stop: () => leave(world.assigned),
      other: () => model.isOut && world.committed < world.end && (world.committed++, (model.isReplaced = true)),
      retain: (count) => (world.start = Math.min(world.end, world.start + count)),
    }
    await poll()
    for (const [name, amount] of sequence) {
      actions[name](amount)
      if (!model.work && !model.isReplaced && model.position < world.start) {
        model.lost += world.start - model.position
        model.position = world.start
      }
      world.now += 10_000
      await poll()
      assert.deepEqual(
        [await poll(), world.lost],
        [model.isReplaced ? [] : [world.end - model.position], model.lost],
        name,
      )
    }
  })
  await fc.assert(property, { ...SEED, numRuns: 400 })
})

test('where topics come and go, those of the past are forgotten, and one that is still held is not', async () => {
  const { partitions, end, poll, begin } = watching({ committed: 5 })
  const deliver = (topic) => partitions.of(topic, 0).position.count(7)
  end(begin(50))
  for (let n = 0; n < 20_000; n++) {
    deliver(`replies-${n}`)
    if (n % 5000 === 0) await poll()
  }
  assert.deepEqual([deliver('replies-10000'), deliver('replies-0'), await poll()], [2, 1, [49]])
})
