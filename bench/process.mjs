import assert from 'node:assert/strict'
import { startReceiver } from '../scripts/services/otlp-receiver.mjs'
import { countSpans } from '../scripts/services/otlp-schema.mjs'
import { createTopic } from '../test/support/broker.mjs'
import { succeed } from '../test/support/programs.mjs'
import { isChosen, median, table } from './contender.mjs'
import { filledTopic } from './topics.mjs'

const ROUNDS = Number(process.env.ROUNDS ?? 5)

/** `spans` is how many each record must bring at the least, so that a loss fails the benchmark. */
const SCENARIOS = [
  { name: '`eachMessage`', work: 'eachMessage' },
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
  { name: '`eachMessage`, 1% sampled', work: 'eachMessage', sampled: 0.01, spans: 0.01 },
  { name: '`eachBatch`', work: 'eachBatch', spans: 1 / 128 },
  { name: '`send` of 100', work: 'send of 100', sends: true },
  { name: '`send` of one', work: 'send', sends: true, records: 30_000 },
  { name: 'Consume and send', work: 'hop', sends: true, records: 30_000, spans: 2 },
]

async function runOnce([node, worker], contender, { work, env, sends, records, spans = 1 }, topic) {
  let bytes = 0
  let exported = 0
  const { endpoint, stop } = await startReceiver({
    onBody: (body) => ((bytes += body.length), (exported += countSpans(body))),
  })
  const run = { contender, work, topic, records, output: sends && (await createTopic()) }
  const { stdout, stderr } = await succeed(node, [worker, JSON.stringify(run)], {
    env: { OTEL_EXPORTER_OTLP_ENDPOINT: endpoint, ...env },
  })
  await stop()
  assert.ok(contender === 'unwrapped' || exported >= spans * records, `${contender} exported only ${exported} spans`)
  assert.doesNotMatch(stderr, /dropped/)
  return { ...JSON.parse(stdout), bytes: bytes / records }
}

export const wholeProcess = () => compare([process.execPath, 'bench/process-worker.mjs'], SCENARIOS)

/** `program` is a Node and a worker, which runs each scenario unwrapped, under the official tracer, and under ours. */
export async function compare(program, scenarios) {
  const figures = ['Official', 'Ours', 'Ratio']
  const tables = [
    ['micros', ['CPU, µs a record', 'Unwrapped', ...figures], 1],
    ['megabytes', ['Peak memory, MB', 'Unwrapped', ...figures], 0],
    ['bytes', ['Exported bytes a record', ...figures], 0],
  ]
  const results = new Map()
  for (const scenario of scenarios.filter(({ name }) => isChosen(name))) {
    scenario.records ??= 300_000
    const topic = scenario.work.startsWith('send')
      ? undefined
      : await filledTopic(scenario.records, scenario.sampled ?? 1, scenario.withOrigin)
    const rounds = Array.from({ length: ROUNDS }, () => ({}))
    for (const round of rounds) {
      for (const contender of ['unwrapped', 'official', 'ours'])
        round[contender] = await runOnce(program, contender, scenario, topic)
    }
    results.set(scenario.name, rounds)
  }
  const added = table('CPU that tracing adds', '(ours − unwrapped) ÷ (official − unwrapped)')
  for (const [name, rounds] of results) {
    const share = ({ ours, official, unwrapped }) =>
      (ours.micros - unwrapped.micros) / (official.micros - unwrapped.micros)
    added(name, median(rounds.map(share)).toFixed(2))
  }
  for (const [figure, columns, digits] of tables) {
    const row = table(...columns)
    for (const [name, rounds] of results) {
      const cells = columns
        .slice(1, -1)
        .map((column) => median(rounds.map((round) => round[column.toLowerCase()][figure])).toFixed(digits))
      row(name, ...cells, median(rounds.map(({ ours, official }) => ours[figure] / official[figure])).toFixed(2))
    }
  }
}
