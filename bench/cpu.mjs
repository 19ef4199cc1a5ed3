import assert from 'node:assert/strict'
import { isChosen, median, startWorker, table } from './contender.mjs'
import { SCENARIOS } from './cpu-scenarios.mjs'

const CONTENDERS = ['unwrapped', 'floor', 'official', 'ours']
const WARM_UP_ROUNDS = 20
const ROUNDS = 21
/** The same code runs faster in one process than in the next, so each scenario gets fresh ones in turn. */
const RESTARTS = 7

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

const ratioOf = (results) => median(results.map(({ ours, official }) => ours / official))

export async function cpu() {
  const row = table('µs per record', 'Unwrapped', 'Floor', 'Official', 'Ours', 'Ours ÷ official', 'Range')
  for (const [index, { name }] of SCENARIOS.entries()) {
    if (!isChosen(name)) continue
    const starts = []
    for (let n = 0; n < RESTARTS; n++) starts.push(await rounds(index))
    const results = starts.flat()
    const times = CONTENDERS.map((contender) => median(results.map((round) => round[contender])).toFixed(2))
    const ratio = ratioOf(results)
    const range = [Math.min, Math.max].map((pick) => pick(...starts.map(ratioOf)).toFixed(2)).join('–')
    row(name, ...times, ratio.toFixed(3), range)
  }
}
