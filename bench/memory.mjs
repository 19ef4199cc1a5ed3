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
}
