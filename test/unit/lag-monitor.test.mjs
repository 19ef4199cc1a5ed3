import assert from 'node:assert/strict'
import { test } from 'node:test'
import { LagMonitor } from '../../dist/health/lag-monitor.js'
import { Progress } from '../../dist/health/progress.js'

const ORDERS = { topic: 'orders', partition: 0 }

/** A monitor of one partition, whose log and group are the fields of `world`. */
function watching(given) {
  const world = { now: 1_000_000, start: 0, end: 100, assigned: [ORDERS], isOut: false, ...given }
  const progress = new Progress()
  const place = progress.of(ORDERS)
  const monitor = new LagMonitor(progress, {
    assigned: () => world.assigned,
    isOut: () => world.isOut,
    offsets: async (places) => places.map(() => world.failure ?? { ...world }),
    startsAtFirst: () => true,
    hasWaiting: () => false,
    fetched: () => world.fetched,
  })
  const read = () => monitor.readings(world.now).map(({ lag }) => lag?.records)
  const poll = async () => (await monitor.poll(() => world.now, 15_000), read())
  const begin = (offset) => (progress.handOut(place, offset, null), progress.begin(place, offset, null))
  return { world, progress, place, read, poll, begin }
}

test("before its first record a consumer is at its group's offset, or else at the start", async () => {
  assert.deepEqual([await watching({ committed: 60 }).poll(), await watching({ start: 5 }).poll()], [[40], [95]])
})

test('open work holds the position back, whatever has ended around it', async () => {
  const { progress, poll, begin } = watching({ fetched: 10, end: 10 })
  const batch = begin(0)
  batch.last = 9
  for (let offset = 0; offset < 10; offset++) progress.end(begin(offset), false)
  assert.deepEqual(await poll(), [10])
  progress.end(batch, false)
  assert.deepEqual(await poll(), [0])
})

test('a seek moves the position, voids the record in hand, and outweighs what the client had fetched', async () => {
  const { world, progress, place, poll, begin } = watching({ fetched: 80 })
  const work = Object.assign(begin(79), { returns: 'on-failure' })
  place.move(10)
  progress.end(work, true)
  assert.deepEqual([await poll(), await poll()], [[90], [90]])
  place.move(-1)
  assert.deepEqual(await poll(), [0])
  world.end = 105
  assert.deepEqual(await poll(), [5])
})

test("a partition that comes back starts at the group's offset", async () => {
  const { world, progress, poll, begin } = watching({ committed: 5 })
  progress.end(begin(50), false)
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
