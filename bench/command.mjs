import assert from 'node:assert/strict'
import { CompressionTypes } from 'kafkajs'
import { SetupError } from '../scripts/project.mjs'
import { isInstalled } from '../scripts/services/tools.mjs'
import { brokers, createTopic, produce } from '../test/support/broker.mjs'
import { hopRecord } from '../test/support/pipelines.mjs'
import { start, succeed } from '../test/support/programs.mjs'
import { median, table } from './contender.mjs'

const ROUNDS = Number(process.env.ROUNDS ?? 5)
const RECORDS = 1_000_000
const TRACE_ID = '5c1e9a7d03b84f26a1d0c7e4b9f3826d'
const PEAK = `data:text/javascript,process.once('exit', () => console.error('peak', process.resourceUsage().maxRSS))`
const KCAT_TUNING = ['queued.min.messages=1000000', 'queued.max.messages.kbytes=1000000', 'fetch.wait.max.ms=10']

async function timed(command, args, options) {
  const startedAt = performance.now()
  const { stdout, stderr } = await succeed(command, args, options)
  return {
    stdout,
    seconds: (performance.now() - startedAt) / 1000,
    megabytes: Number(/peak (\d+)/.exec(stderr)?.[1]) / 1024,
  }
}

const ours = (args, options, flags = []) =>
  timed(process.execPath, [...flags, '--import', PEAK, 'dist/cli/main.js', ...args], options)

/** kcat writes them, since it is the quickest. All have one traceparent, and one more record has the trace that is sought. */
async function filled() {
  const topic = await createTopic({ partitions: 12 })
  const header = `traceparent=00-${'1'.repeat(32)}-${'2'.repeat(16)}-01`
  const writer = start('kcat', [
    '-P',
    '-b',
    brokers().join(),
    '-t',
    topic,
    '-H',
    header,
    '-H',
    `baggage=${hopRecord({ service: 'billing', topic, from: 'orders', group: 'billing', delay: 40 }).headers.baggage}`,
    '-X',
    'sticky.partitioning.linger.ms=0',
  ])
  const lines = Buffer.from(`${'v'.repeat(200)}\n`.repeat(10_000))
  for (let n = 0; n < RECORDS / 10_000; n++) await new Promise((resolve) => writer.child.stdin.write(lines, resolve))
  writer.child.stdin.end()
  assert.equal((await writer.done).code, 0)
  await produce(topic, [{ value: 'v', headers: { traceparent: `00-${TRACE_ID}-${'2'.repeat(16)}-01` } }])
  return topic
}

export async function command() {
  if (!isInstalled('kcat', '-V')) throw new SetupError('This benchmark compares with kcat. Install it first.')
  const row = table('Command', 'Seconds for a million records', 'Ratio to kcat', 'Peak MB')
  const topic = await filled()
  const kcat = [
    '-C',
    '-q',
    '-e',
    '-b',
    brokers().join(),
    '-t',
    topic,
    '-f',
    '%h\\n',
    ...KCAT_TUNING.flatMap((setting) => ['-X', setting]),
  ]
  const rounds = []
  for (let n = 0; n < ROUNDS; n++) {
    const round = {
      kcat: await timed('kcat', kcat, { stdio: ['ignore', 'ignore', 'pipe'] }),
      trace: await ours(['trace', TRACE_ID, topic, '--json']),
      doctor: await ours(['doctor', topic, '--json']),
      map: await ours(['map', topic, '--json']),
    }
    assert.equal(JSON.parse(round.map.stdout).hops[0].records, RECORDS)
    assert.deepEqual(
      [JSON.parse(round.trace.stdout).records.length, JSON.parse(round.doctor.stdout).records],
      [1, RECORDS + 1],
    )
    rounds.push(round)
  }
  for (const name of ['kcat', 'trace', 'doctor', 'map']) {
    const of = (figure, digits) => median(rounds.map((round) => figure(round[name], round))).toFixed(digits)
    const megabytes = name === 'kcat' ? '' : of((run) => run.megabytes, 0)
    row(
      name,
      of((run) => run.seconds, 2),
      of((run, round) => run.seconds / round.kcat.seconds, 2),
      megabytes,
    )
  }

  const capped = table('`read` of 200 records of 900 KB, heap capped at 128 MB', 'Peak MB')
  for (const codec of ['None', 'GZIP']) {
    const topic = await createTopic()
    for (let n = 0; n < 200; n++)
      await produce(topic, [{ value: 'v'.repeat(900_000) }], { compression: CompressionTypes[codec] })
    const { megabytes } = await ours(['read', topic], { stdio: ['ignore', 'ignore', 'pipe'] }, [
      '--max-old-space-size=128',
    ])
    capped(codec === 'None' ? 'Plain' : 'Gzipped', megabytes.toFixed(0))
  }
}
