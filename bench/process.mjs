import assert from 'node:assert/strict'
import { startReceiver } from '../scripts/services/otlp-receiver.mjs'
import { countSpans } from '../scripts/services/otlp-schema.mjs'
import { createTopic } from '../test/support/broker.mjs'
import { succeed } from '../test/support/programs.mjs'
import { isChosen, median, table } from './contender.mjs'
import { filledTopic } from './topics.mjs'

const CONTENDERS = ['unwrapped', 'official', 'ours']

/** `spans` is how many each record must bring at the least, so that a loss fails the benchmark. */
export const HEADLINE = [
  { name: '`eachMessage`', work: 'eachMessage' },
  { name: '`eachMessage`, 1% sampled', work: 'eachMessage', sampled: 0.01, spans: 0.01 },
  { name: '`send` of 100', work: 'send of 100', sends: true },
  { name: 'Consume and send', work: 'hop', sends: true, records: 30_000, spans: 2 },
]

const VARIANTS = [
  { name: '`eachMessage`, stock SDK and exporter', work: 'eachMessage', stockSdk: true },
  { name: "`eachMessage`, `detail: 'lean'`", work: 'eachMessage', env: { KAFKA_OTEL_DETAIL: 'lean' } },
  { name: '`eachMessage`, JSON', work: 'eachMessage', env: { OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json' } },
  { name: '`eachMessage`, metrics on', work: 'eachMessage', env: { OTEL_METRICS_EXPORTER: 'otlp' } },
  {
    name: '`eachMessage`, metrics, lag, pipeline age and followed links',
    work: 'eachMessage',
    withOrigin: true,
    env: {
      OTEL_METRICS_EXPORTER: 'otlp',
      KAFKA_OTEL_LAG: 'true',
      KAFKA_OTEL_PIPELINE: 'true',
      KAFKA_OTEL_FOLLOW_LINKS: 'true',
    },
  },
  { name: '`eachBatch`', work: 'eachBatch', spans: 1 / 128 },
  { name: '`send` of one', work: 'send', sends: true, records: 30_000 },
]

async function runOnce([node, worker], contender, { work, env, sends, records, stockSdk, spans = 1 }, topic) {
  let bytes = 0
  let exported = 0
  const { endpoint, stop } = await startReceiver({
    onBody: (body) => ((bytes += body.length), (exported += countSpans(body))),
  })
  const run = { contender, work, topic, records, stockSdk, output: sends && (await createTopic()) }
  const { stdout, stderr } = await succeed(node, [worker, JSON.stringify(run)], {
    env: { OTEL_EXPORTER_OTLP_ENDPOINT: endpoint, ...env },
  })
  await stop()
  assert.ok(contender === 'unwrapped' || exported >= spans * records, `${contender} exported only ${exported} spans`)
  assert.doesNotMatch(stderr, /dropped/)
  return { ...JSON.parse(stdout), bytes: bytes / records }
}

const PROGRAM = [process.execPath, 'bench/process-worker.mjs']
export const wholeProcess = () => compare(PROGRAM, HEADLINE, 9)
export const variants = () => compare(PROGRAM, VARIANTS, 3)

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
      : await filledTopic(scenario.records, scenario.sampled ?? 1, scenario.withOrigin)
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
