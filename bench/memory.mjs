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
