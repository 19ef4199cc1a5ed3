import { join } from 'node:path'
import { needsInstall, root, runOrFail } from '../scripts/project.mjs'
import { node24 } from '../scripts/services/conda.mjs'
import { startWorker, table } from './contender.mjs'
import { filledTopic } from './topics.mjs'

export async function memory() {
  const row = table('Heap and buffers, MB', 'After 100,000 records', 'After 1,000,000')
  for (const [name, ...args] of [
    ['Consume and forward, metrics on', 'same'],
    ['The same, with a new tracestate per record and a new topic every 20', 'distinct'],
    ['`readTopic` on a real broker', 'read', await filledTopic(1_000_000, 1)],
  ]) {
    const megabytes = await startWorker('memory-worker.mjs', args, { execArgv: ['--expose-gc'] }).next()
    row(name, ...megabytes.map((value) => value.toFixed(1)))
  }

  await waitingRecords()

  const payloads = table('16 MiB, heap capped at 512 MB', 'Outcome', 'ms', 'Peak MB')
  for (const [name, payload] of [
    ['XML of one long text', 'xml'],
    ['JSON of a long string and a 64-bit id', 'json'],
    ['Avro array of 2 million longs', 'avro'],
    ['Avro array of 16 million longs', 'tinyAvro'],
  ]) {
    payloads(
      name,
      ...(await startWorker('payload-worker.mjs', [payload], { execArgv: ['--max-old-space-size=512'] }).next()),
    )
  }
}

export async function waitingRecords() {
  const cwd = join(root, 'test/interop')
  if (needsInstall(cwd)) await runOrFail('npm', ['ci', '--ignore-scripts', '--loglevel=error'], { cwd })
  const options = { execPath: await node24(), execArgv: ['--expose-gc'] }
  const topic = await filledTopic(50_000, 1)
  const row = table("Heap of 50,000 records in a listener's promise chain, MB", 'Unwrapped', 'Traced', 'Ratio')
  for (const form of ['bytes', 'strings']) {
    const heapOf = (name) => startWorker('memory-waiting-worker.mjs', [name, form, topic, '50000'], options).next()
    const [plain, traced] = await Promise.all([heapOf('none'), heapOf('ours')])
    row(`@platformatic/kafka, as ${form}`, ...[plain, traced, traced / plain].map((value) => value.toFixed(1)))
  }
}
