import assert from 'node:assert/strict'
import { median, startWorker, table } from './contender.mjs'
import { SCENARIOS } from './cpu-scenarios.mjs'

const CONTENDERS = ['unwrapped', 'floor', 'official', 'ours']
const WARM_UP_ROUNDS = 20
const ROUNDS = 51

/** The contenders take turns, so that a slow moment of the machine hits all of a round alike. */
async function rounds(index) {
  const workers = CONTENDERS.map((name) => ({ name, ...startWorker('cpu-worker.mjs', [name, index]) }))
  await Promise.all(workers.map((worker) => worker.next()))
  const results = []
  for (let n = 0; n < WARM_UP_ROUNDS + ROUNDS; n++) {
    const round = {}
    workers.push(workers.shift())
    for (const { name, child, next } of workers) {
      child.send('go')
      const { micros, spans } = await next()
      assert.equal(spans > 0, name !== 'unwrapped' && !SCENARIOS[index].unsampled, `${name} made ${spans} spans`)
      round[name] = micros
    }
    results.push(round)
  }
  for (const { child } of workers) child.disconnect()
  return results.slice(WARM_UP_ROUNDS)
}

export async function cpu() {
  const row = table('µs per record', 'Unwrapped', 'Floor', 'Official', 'Ours', 'Ours ÷ official', 'Budget')
  for (const [index, { name, must }] of SCENARIOS.entries()) {
    const results = await rounds(index)
    const times = CONTENDERS.map((contender) => median(results.map((round) => round[contender])).toFixed(2))
    const ratio = median(results.map(({ ours, official }) => ours / official))
    row(name, ...times, ratio.toFixed(3), ratio <= must ? must : `${must} (missed)`)
  }
}
