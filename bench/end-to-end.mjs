import { startReceiver } from '../scripts/services/otlp-receiver.mjs'
import { median, startWorker, table } from './contender.mjs'
import { filledTopic } from './topics.mjs'

const CONTENDERS = ['unwrapped', 'official', 'ours']
const ROUNDS = 3
const SPAN_MARK = Buffer.from('"startTimeUnixNano"')

async function runOnce(run) {
  let bytes = 0
  let exported = 0
  // Counted without parsing, to leave the two cores to the consumer and the broker.
  function onBody(body) {
    bytes += body.length
    for (let at = body.indexOf(SPAN_MARK); at >= 0; at = body.indexOf(SPAN_MARK, at + 1)) exported++
  }
  const { endpoint, stop } = await startReceiver({ onBody })
  const result = await startWorker('end-to-end-worker.mjs', [JSON.stringify({ ...run, endpoint })]).next()
  await stop()
  return { ...result, exportedMegabytes: bytes / 2 ** 20, dropped: result.spans - exported }
}

export async function endToEnd() {
  const row = table(
    'Handler',
    'Sampled',
    'Records',
    'Thousand records/s',
    'Ours ÷ official',
    'Ours ÷ unwrapped',
    'Peak MB',
    'Exported MB',
    'Spans dropped',
  )
  for (const records of [100_000, 1_000_000]) {
    for (const ratio of [1, 0.01]) {
      const topic = await filledTopic(records, ratio)
      for (const call of ['eachMessage', 'eachBatch']) {
        const rounds = []
        for (let n = 0; n < ROUNDS; n++) {
          rounds.push({})
          for (const contender of CONTENDERS)
            rounds[n][contender] = await runOnce({ contender, call, topic, records, ratio })
        }
        const each = (names, pick) =>
          names.map((name) => Math.round(median(rounds.map((round) => pick(round[name]))))).join(' / ')
        const against = (name) => median(rounds.map((round) => round.ours.rate / round[name].rate)).toFixed(2)
        const traced = CONTENDERS.slice(1)
        row(
          `\`${call}\``,
          `${ratio * 100}%`,
          records.toLocaleString('en'),
          each(CONTENDERS, ({ rate }) => rate / 1000),
          against('official'),
          against('unwrapped'),
          each(CONTENDERS, ({ megabytes }) => megabytes),
          each(traced, ({ exportedMegabytes }) => exportedMegabytes),
          traced.map((name) => Math.max(...rounds.map((round) => round[name].dropped))).join(' / '),
        )
      }
    }
  }
}
