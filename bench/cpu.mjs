import assert from 'node:assert/strict'
import { isChosen, median, startWorker, table } from './contender.mjs'
import { HOPS, SCENARIOS } from './cpu-scenarios.mjs'

const WARM_UP_ROUNDS = 20
const ROUNDS = 21
/** The same code runs faster in one process than in the next, so each scenario gets fresh ones in turn. */
const RESTARTS = 3

/** Each contender is a name and a scenario. They take turns, so that a slow moment of the machine hits all alike. */
async function rounds(contenders) {
  const results = []
  for (let restart = 0; restart < RESTARTS; restart++) {
    const workers = contenders.map(([name, scenario]) =>
      startWorker('cpu-worker.mjs', [name, JSON.stringify(scenario)]),
    )
    await Promise.all(workers.map((worker) => worker.next()))
    for (let n = 0; n < WARM_UP_ROUNDS + ROUNDS; n++) {
      const round = []
      for (let turn = 0; turn < workers.length; turn++) {
        const at = (n + turn) % workers.length
        workers[at].child.send('go')
        const { micros, spans } = await workers[at].next()
        assert.ok(spans > 0, `${contenders[at][0]} made no span`)
        round[at] = micros
      }
      if (n >= WARM_UP_ROUNDS) results.push(round)
    }
    for (const { child } of workers) child.disconnect()
  }
  return results
}

/** The median time of the contender `at`, and its median ratio to the first. */
const figuresOf = (results, at) =>
  [(round) => round[at], (round) => round[at] / round[0]].map((figure) => median(results.map(figure)).toFixed(2))

export async function cpu() {
  const row = table('Call', 'µs a record', "Ratio to the official one's")
  for (const scenario of SCENARIOS.filter(({ name }) => isChosen(name)))
    row(scenario.name, ...figuresOf(await rounds(['official', 'ours'].map((name) => [name, scenario])), 1))

  const hopRow = table('Consume and send', 'µs a record', 'Ratio to tracing alone')
  const results = await rounds(HOPS.map((hop) => ['ours', hop]))
  for (const [at, { name }] of HOPS.entries()) hopRow(name, ...figuresOf(results, at))
}
