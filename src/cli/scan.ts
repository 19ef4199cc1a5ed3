import { Presets, SingleBar } from 'cli-progress'
import { DataLossError } from '../reader/data-loss'
import { Read } from '../reader/read'
import type { ReadOptions, ReadProgress, ReadResult } from '../reader/read'
import { CONNECTION_TIMEOUT_MILLIS, createKafka } from './connect'
import type { ConnectionFlags } from './connect'
import { printNotice } from './terminal'

export interface CommonFlags extends ConnectionFlags {
  limit?: number
  json?: boolean
}

const BAR_AFTER_MILLIS = 1000

/** Reads a topic for a command. `canDrawBar` is false where records are printed on the same terminal. */
export async function scan(
  flags: CommonFlags,
  options: ReadOptions,
  canDrawBar: boolean,
): Promise<ReadResult & { complete: boolean }> {
  const started = Date.now()
  let bar: SingleBar | undefined
  let last: ReadProgress | undefined

  async function onProgress(progress: ReadProgress): Promise<void> {
    last = progress
    await options.onProgress?.(progress)
    if (!canDrawBar || !process.stderr.isTTY || Date.now() - started < BAR_AFTER_MILLIS) return
    const { records, done, total } = progress
    if (bar === undefined) {
      const format = '{bar} {percentage}% | {records} records | {eta_formatted} left'
      bar = new SingleBar({ format, clearOnComplete: true, linewrap: true }, Presets.shades_classic)
      bar.start(1, 0, { records })
    }
    bar.update(Math.max(done / (total || 1), records / (flags.limit ?? Infinity)), { records })
  }

  try {
    const read = new Read(createKafka(flags), { ...options, onProgress }, flags.limit)
    const result = await read.run(CONNECTION_TIMEOUT_MILLIS * (flags.brokers.length + 1))
    bar?.stop()
    if (result.lost) printNotice(new DataLossError(options.topic, result.lost).message)
    return { ...result, complete: last?.done === last?.total }
  } catch (error) {
    bar?.stop()
    throw explained(error, flags)
  }
}

function explained(error: unknown, { brokers }: CommonFlags): unknown {
  const { name, message } = error as Error
  if (name === 'DataLossError') return new Error(`${message} Pass --on-data-loss continue to read what is left.`)
  if (name === 'KafkaJSSASLAuthenticationError')
    return new Error(`${message}. Check KAFKA_USERNAME and KAFKA_PASSWORD.`)
  if (!/^(ReadTimeout|KafkaJS(NumberOfRetriesExceeded|Connection|RequestTimeout|BrokerNotFound))/.test(name))
    return error
  return new Error(`cannot reach Kafka at ${brokers.join()}: ${message}. Check the address, --tls and --sasl.`)
}
