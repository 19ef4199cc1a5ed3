// Reads several topics side by side, for the commands that look at every record and print few.
import { Connection } from '../cluster/connection'
import { DEFAULT_MAX_BATCH_BYTES } from '../cluster/record-batches'
import { allTopics, listOffsets, noLeader, topicIdOf, tryOffsets } from '../cluster/topics'
import { EARLIEST, LATEST } from '../payloads/record'
import { DataLossError } from '../reader/data-loss'
import { isDue, notAllowed, remaining } from '../reader/pages'
import type { Cursor } from '../reader/pages'
import { LogWalk } from '../reader/walk'
import type { Visitor, WalkOptions } from '../reader/walk'
import { cursorsIn, timeFilter } from '../reader/window'
import type { ReadWindow } from '../reader/window'
import { globMatcher, isGlob } from '../support/glob'
import type { Client } from './connection/connect'
import type { ConnectionFlags } from './connection/settings'
import { Progress } from './progress'
import { printNotice, showTime } from './terminal'

export interface CommonFlags extends ConnectionFlags, ReadWindow {
  limit?: number
  json?: boolean
  maxBatchBytes?: number
}

export const INTERNAL = /^(__|_schemas$|_confluent)/

export function describeWindow({ since, until }: ReadWindow): string {
  return [
    since !== undefined && `since ${showTime(Number(since))}`,
    until !== undefined && `until ${showTime(Number(until))}`,
  ]
    .filter(Boolean)
    .join(', ')
}

/** A time with no zone, or one such as 2h, is shown as it was understood. */
export function showWindow(window: ReadWindow): void {
  const text = describeWindow(window)
  if (text !== '' && (process.stderr.isTTY || process.stdout.isTTY)) printNotice(`reading ${text}`)
}

export class Scan {
  /** The topics that are read, in the order given, a glob's by name. */
  topics: string[] = []
  /** The topics that may not be read. Each has been named on stderr. */
  readonly denied = new Set<string>()
  /** The topics of which a part was not read: past `--limit`, with no leader, deleted meanwhile, or behind a transaction. */
  readonly incomplete = new Set<string>()
  /** The number of records in the last pass. */
  records = 0
  private metOlder = false
  private start: Cursor[] = []
  private readonly topicIds = new Map<string, string | undefined>()
  readonly maxBatchBytes: number

  private constructor(
    readonly connection: Connection,
    private readonly flags: CommonFlags,
  ) {
    connection.requireKafkajs2()
    this.maxBatchBytes = flags.maxBatchBytes ?? DEFAULT_MAX_BATCH_BYTES
  }

  /** With no pattern, the topics are all but the internal ones. */
  static async over<T>(
    client: Client,
    patterns: string[],
    flags: CommonFlags,
    task: (scan: Scan) => Promise<T>,
  ): Promise<T> {
    const scan = new Scan(new Connection(client.kafka, {}), flags)
    try {
      await scan.connection.open(client.connectMillis)
      await scan.addTopics(await scan.resolve(patterns.length > 0 ? patterns : ['*']))
      const ids = await Promise.all(scan.topics.map((topic) => topicIdOf(scan.connection, topic)))
      scan.topics.forEach((topic, index) => scan.topicIds.set(topic, ids[index]))
      scan.start = await cursorsIn(scan.connection, scan.topics, flags, (place) => {
        printNotice(`${noLeader(place)}, and is left out`)
        scan.incomplete.add(place.topic)
      })
      return await task(scan)
    } finally {
      await scan.connection.close()
    }
  }

  /** One pass over the window. Every pass covers the same records. */
  async forEach(visit: Visitor['visit']): Promise<void> {
    const cursors = this.start.filter(({ topic }) => !this.denied.has(topic)).map((cursor) => ({ ...cursor }))
    const isInTime = timeFilter(this.flags)
    const total = remaining(cursors)
    const progress = new Progress()
    const options: WalkOptions = {
      maxBatchBytes: this.maxBatchBytes,
      topicIds: this.topicIds,
      visit: (record, cursor) => {
        if (!isInTime(record)) return void (this.metOlder ||= record.timestamp < Number(this.flags.since))
        this.records++
        return visit(record, cursor)
      },
      onProgress: () => progress.update(1 - remaining(cursors) / total, this.records),
      onDenied: ({ topic }) => this.passOver(topic),
      onLoss: (topic, lost) => {
        printNotice(new DataLossError(topic, lost).message)
        this.incomplete.add(topic)
      },
    }
    this.records = 0
    try {
      if (this.flags.limit === undefined) await new LogWalk(this.connection, cursors, options).toEnd()
      else await this.walkUpTo(this.flags.limit, cursors, options)
    } finally {
      progress.stop()
    }
    await this.noteHeldBack()
  }

  /** `limit` counts for each topic. */
  private async walkUpTo(limit: number, cursors: Cursor[], options: WalkOptions): Promise<void> {
    for (const topic of this.topics) {
      const own = cursors.filter((cursor) => cursor.topic === topic)
      const stopAt = this.records + limit
      await new LogWalk(this.connection, own, { ...options, hasEnough: () => this.records >= stopAt }).inOrderOfTime()
      if (own.some(isDue)) this.incomplete.add(topic)
    }
  }

  /** After a pass: whether the topics hold records from before `--since`. */
  async hasOlder(): Promise<boolean> {
    const firsts = await listOffsets(this.connection, this.start, EARLIEST)
    return this.metOlder || this.start.some(({ next }, index) => next > firsts[index]!)
  }

  /** A transaction that was open all through a pass has hidden whatever was written after its start. */
  private async noteHeldBack(): Promise<void> {
    const ends = await tryOffsets(this.connection, this.start, LATEST)
    const highs = await tryOffsets(this.connection, this.start, LATEST, true)
    for (const [index, { topic, partition, end }] of this.start.entries()) {
      const high = highs[index]
      if (this.incomplete.has(topic) || ends[index] !== end || typeof high !== 'bigint' || high <= end) continue
      printNotice(`an open transaction holds back ${topic}, partition ${partition}, from offset ${end}`)
      this.incomplete.add(topic)
    }
  }

  private async resolve(patterns: string[]): Promise<string[]> {
    const all = patterns.some(isGlob) ? await allTopics(this.connection) : []
    const topics = patterns.flatMap((pattern) => {
      if (!isGlob(pattern)) return [pattern]
      const matches = globMatcher([pattern])
      const found = all.filter((topic) => matches(topic) && (pattern.startsWith('_') || !INTERNAL.test(topic)))
      if (found.length === 0 && pattern !== '*') throw new Error(`No topic matches ${pattern}`)
      return found
    })
    return [...new Set(topics)]
  }

  /** A broker refuses a whole list of topics for one of them, and does not say which. */
  private async addTopics(topics: string[]): Promise<void> {
    if (topics.length === 0) return
    try {
      await this.connection.addTopics(topics)
      this.topics.push(...topics)
    } catch (error) {
      if (topics.length > 1) for (const topic of topics) await this.addTopics([topic])
      else if ((error as { type?: string }).type === 'TOPIC_AUTHORIZATION_FAILED') this.passOver(topics[0]!)
      else throw error
    }
  }

  private passOver(topic: string): void {
    if (!this.denied.has(topic)) printNotice(notAllowed({ topic, partition: 0 }).message)
    this.denied.add(topic)
  }
}
