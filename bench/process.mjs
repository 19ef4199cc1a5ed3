import assert from 'node:assert/strict'
import { join } from 'node:path'
import { node24 } from '../scripts/services/conda.mjs'
import { startReceiver } from '../scripts/services/otlp-receiver.mjs'
import { countSpans } from '../scripts/services/otlp-schema.mjs'
import { installCopy, SETS } from '../scripts/version-sets.mjs'
import { createTopic } from '../test/support/broker.mjs'
import { succeed } from '../test/support/programs.mjs'
import { isChosen, median, table } from './contender.mjs'
import { filledTopic } from './topics.mjs'

const CONTENDERS = ['unwrapped', 'official', 'ours']

/** `spans` is how many each record must bring at the least, so that a loss fails the benchmark. */
const HEADLINE = [
  { name: '`eachMessage`', work: 'eachMessage' },
  { name: '`eachMessage`, 1% sampled', work: 'eachMessage', sampled: 0.01, spans: 0.01 },
  { name: '`send` of 100', work: 'send of 100', sends: true },
  { name: 'Consume and send', work: 'hop', sends: true, records: 30_000, spans: 2 },
  { name: '`eachBatch` with a loop', work: 'eachBatch' },
]

const VARIANTS = [
  { name: '`eachMessage`, stock SDK and exporter', work: 'eachMessage', stockSdk: true },
  { name: '`eachMessage`, metrics and lag on', work: 'eachMessage', env: { OTEL_METRICS_EXPORTER: 'otlp' } },
]

async function runOnce([node, worker], contender, { work, env, sends, records, stockSdk, spans = 1 }, topic) {
  let bytes = 0
  let exported = 0
  const { endpoint, stop } = await startReceiver({
    onBody: (body) => ((bytes += body.length), (exported += countSpans(body))),
  })
  const run = { contender, work, topic, records, stockSdk, output: sends && (await createTopic()) }
  const { stdout, stderr } = await succeed(node, [worker, JSON.stringify(run)], {
    env: { OTEL_EXPORTER_OTLP_ENDPOINT: endpoint, KAFKA_OTEL_CAPTURE_KEY: 'true', ...env },
  })
  await stop()
  assert.ok(contender === 'unwrapped' || exported >= spans * records, `${contender} exported only ${exported} spans`)
  assert.doesNotMatch(stderr, /dropped/)
  return { ...JSON.parse(stdout), bytes: bytes / records }
}

let copy
/** Node 24, in a copy of the project that has SDK 3. */
const onNode24 = async () => [await node24(), join(await (copy ??= installCopy(SETS.sdk3)), 'bench/process-worker.mjs')]
export const wholeProcess = async () => compare(await onNode24(), HEADLINE, 9)
export const variants = async () => compare(await onNode24(), VARIANTS, 3)

const added = ({ ours, official, unwrapped }) => (ours.micros - unwrapped.micros) / (official.micros - unwrapped.micros)

/** `program` is a Node and a worker, which runs each scenario unwrapped, under the official tracer, and under ours. */
export async function compare(program, scenarios, usualRounds) {
  const row = table(
    'Work',
    'CPU that tracing adds, ratio',
    'Its range',
    'Whole CPU, ratio',
    'µs a record: unwrapped, official, ours',
    'Peak memory, ratio',
    'Exported bytes, ratio',
  )
  for (const given of scenarios.filter(({ name }) => isChosen(name))) {
    const scenario = { records: 300_000, ...given }
    const topic = scenario.work.startsWith('send')
      ? undefined
      : await filledTopic(scenario.records, scenario.sampled ?? 1)
    const rounds = Array.from({ length: Number(process.env.ROUNDS ?? usualRounds) }, () => ({}))
    for (const round of rounds) {
      for (const contender of CONTENDERS) round[contender] = await runOnce(program, contender, scenario, topic)
    }
    const shares = rounds.map(added)
    const ratio = (figure) => median(rounds.map(({ ours, official }) => ours[figure] / official[figure])).toFixed(2)
    row(
      scenario.name,
      median(shares).toFixed(2),
      `${Math.min(...shares).toFixed(2)} to ${Math.max(...shares).toFixed(2)}`,
      ratio('micros'),
      CONTENDERS.map((contender) => median(rounds.map((round) => round[contender].micros)).toFixed(1)).join(', '),
      ratio('megabytes'),
      ratio('bytes'),
    )
  }
}
