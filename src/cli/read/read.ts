import { setTimeout as sleep } from 'node:timers/promises'
import type { CommittedOffset } from '../../cluster/groups'
import { noLeader } from '../../cluster/topics'
import type { TopicPartition } from '../../payloads/record'
import { fileCheckpoint } from '../../reader/checkpoints/file'
import { checkpointInGroup } from '../../reader/checkpoints/group'
import { DataLossError } from '../../reader/data-loss'
import { Read } from '../../reader/read'
import type { RawReadOptions, ReadProgress } from '../../reader/read'
import type { RecordWalker } from '../../reader/record-walker'
import { flag } from '../../support/shell'
import type { HeaderFilter } from '../arguments'
import { connectionWords } from '../connection/connect'
import type { Client } from '../connection/connect'
import { inTraces, withHeader, withKey } from '../filters'
import type { Filter } from '../filters'
import { Progress } from '../progress'
import { showWindow } from '../scan'
import type { CommonFlags } from '../scan'
import { confirm, print, printNotice, syncOutput, toJson } from '../terminal'
import { formatNamed } from './formats'
import type { FormatFlags } from './formats'
import { recordAt, TABLE_HEAD, toRow, toTableRow } from './rows'

export interface ReadFlags extends CommonFlags, FormatFlags {
  keyFormat: string
  valueFormat: string
  headers?: boolean
  traceId?: string
  key?: string
  header?: HeaderFilter[]
  maxMatches?: number
  follow?: boolean
  checkpoint?: string
  group?: string
  yes?: boolean
  onDataLoss?: 'throw' | 'continue'
}

/** Output is gathered up to this length, or to the end of a fetch. */
const OUTPUT_LENGTH = 128 * 1024
/** The time that a program such as head gets to close the pipe, before the last line break is written. */
const PIPE_CLOSE_MILLIS = 100
const RETRY_NOTICE_MILLIS = 30_000

export async function read({ kafka, settings, connectMillis }: Client, topic: string, flags: ReadFlags): Promise<void> {
  const formats = {
    key: formatNamed(flags.keyFormat, settings, flags),
    value: formatNamed(flags.valueFormat, settings, flags),
  }
  const filters: Filter[] = (flags.header ?? []).map(withHeader)
  if (flags.key !== undefined) filters.push(withKey(flags.key, flags.keyFormat, formats.key))
  if (flags.traceId !== undefined) filters.push(inTraces([flags.traceId]))
  const { limit = Infinity, maxMatches = Infinity, checkpoint: file, group } = flags
  const asTable = process.stdout.isTTY && !flags.json
  // Not where records are printed on the same terminal.
  const progress = process.stdout.isTTY || flags.follow ? undefined : new Progress()
  let output = ''
  let printed = 0
  let undecoded = 0

  // A pipe tells that its reader has left only by failing a write, so a byte is kept to write before the checkpoint moves.
  const keptLength = (file ?? group) === undefined || process.stdout.isTTY ? 0 : 1

  async function flush(kept = keptLength): Promise<void> {
    const text = output.slice(0, output.length - kept)
    output = output.slice(text.length)
    if (text !== '') await print(text)
  }

  /** The checkpoint moves only past what has been written whole. */
  async function finish(): Promise<void> {
    await flush()
    if (output !== '') await sleep(PIPE_CLOSE_MILLIS)
    await flush(0)
    if (checkpoint) syncOutput()
  }

  async function show(record: RecordWalker): Promise<void> {
    const row = await toRow(recordAt(record), formats, flags.headers)
    if (row.errors) undecoded++
    if (printed++ === 0 && asTable) output += `${TABLE_HEAD}\n`
    output += `${asTable ? toTableRow(row) : toJson(row)}\n`
    if (output.length >= OUTPUT_LENGTH) await flush()
  }

  async function onProgress({ records, done, total }: ReadProgress): Promise<void> {
    await flush()
    progress?.update(Math.max(done / (total || 1), records / limit), records)
  }

  async function beforeTakeOver(danger: string, replaced: CommittedOffset[]): Promise<void> {
    if (!flags.yes && !(process.stdin.isTTY && process.stderr.isTTY))
      throw new Error(`${danger} Use a group of its own, or pass --yes to take this one over.`)
    printNotice(replaced.length > 0 ? `${danger} To put the offsets back afterwards, run:` : danger)
    const tool = `kafka-consumer-groups.sh ${connectionWords(flags, settings)} ${flag('--group', group!)}`
    for (const { partition, offset } of replaced) {
      const place = flag('--topic', `${topic}:${partition}`)
      process.stderr.write(`  ${tool} ${place} --reset-offsets --to-offset ${offset} --execute\n`)
    }
    if (!flags.yes && !(await confirm('Take the group over?')))
      throw new Error('nothing was read, and no offset has moved')
  }

  const checkpoint =
    group !== undefined
      ? checkpointInGroup(group, beforeTakeOver)
      : file === undefined
        ? undefined
        : fileCheckpoint(file)
  const leaderless: TopicPartition[] = []
  const options: RawReadOptions = {
    // A checkpoint holds every partition's position, and a read that follows has the time to wait.
    onLeaderless: checkpoint || flags.follow ? undefined : (place) => leaderless.push(place),
    ...flags,
    ...(flags.follow && following()),
    topic,
    checkpoint,
    connectMillis,
    onProgress,
    eachRecord: (record) => (filters.every((filter) => filter(record)) ? show(record) : undefined),
    hasEnough:
      Math.min(limit, maxMatches) < Infinity ? (records) => records >= limit || printed >= maxMatches : undefined,
    finish,
    onLoss: (lost) => printNotice(new DataLossError(topic, lost).message),
  }
  showWindow(flags)
  const reading = new Read(kafka, options)
  let records: number
  try {
    records = (await reading.run()).records
  } catch (error) {
    await flush(0)
    if (options.signal?.aborted) return
    throw error
  } finally {
    progress?.stop()
  }

  if (undecoded > 0)
    printNotice(`${undecoded} of ${printed} records did not fit --key-format or --value-format, and are in base64`)
  if (leaderless.length > 0) throw new Error(`${leaderless.map(noLeader).join('; ')}. The rest has been read.`)
  if (reading.isComplete) {
    if (printed === 0 && asTable) printNotice(`nothing to show (${records} records read)`)
  } else if (printed >= maxMatches) {
    printNotice(`stopped at --max-matches ${printed}`)
  } else {
    const counts =
      filters.length > 0 ? `. It counts records scanned, of which ${printed} matched; --max-matches counts matches` : ''
    printNotice(`stopped at --limit ${records}; the topic has more${counts}`)
  }
}

/** Ends at Ctrl-C, and outlasts a broker that is away. */
function following(): Pick<RawReadOptions, 'signal' | 'onRetry'> {
  const controller = new AbortController()
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => controller.abort())
  let noticedAt = 0
  function onRetry({ message }: Error): void {
    if (Date.now() - noticedAt < RETRY_NOTICE_MILLIS) return
    noticedAt = Date.now()
    printNotice(`waiting for Kafka: ${message}`)
  }
  return { signal: controller.signal, onRetry }
}
