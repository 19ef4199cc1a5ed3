// What topics remember of the letters that were replayed to them. Nothing else is stored.
import { createHash } from 'node:crypto'
import { partitionOfKey } from '../../cluster/produce'
import { allTopics, listOffsets, noLeader, withLeaders } from '../../cluster/topics'
import { keyOf, LATEST } from '../../payloads/record'
import type { TopicPartition } from '../../payloads/record'
import { DLQ, isRetryTopicOf, replayedInto } from '../../tracing/letters/layouts'
import type { LatestFailure } from '../../tracing/letters/layouts'
import { notAllowed, remaining, wholeLog } from '../../reader/pages'
import type { Cursor } from '../../reader/pages'
import type { RecordWalker } from '../../reader/record-walker'
import { LogWalk } from '../../reader/walk'
import { withHeader } from '../filters'
import { Progress } from '../progress'
import type { Scan } from '../scan'
import { printNotice } from '../terminal'
import { factsOf } from './kinds'

export type Standing = 'replayed' | 'uncertain' | 'new'

/** The last run of offsets that retention or compaction has removed from a partition. */
interface Gap {
  /** The first offset after the gap. */
  end: bigint
  /** The time of the first record after the gap. A copy that was made before that may have been in the gap. */
  time: number
}

interface Search extends Cursor {
  expected: bigint
}

/** A copy is stamped by another clock than its letter. */
const CLOCK_SKEW_MILLIS = 3_600_000
const PAGE = 256
const UNREAD: Gap = { end: 2n ** 63n, time: Infinity }
const isCopy = withHeader({ name: DLQ.replayed, value: undefined })

/** A digest is short, since one is kept for each letter. */
export function digestOf(...parts: (Buffer | string | null)[]): string {
  const hash = createHash('sha256')
  for (const part of parts) hash.update(`${part?.length}:`).update(part ?? '')
  return hash.digest().toString('latin1', 0, 12)
}

/** The sources of some letters, each with the time of its oldest letter and the retry topics that they name. */
export class Sources extends Map<string, { oldest: number; vias: Set<string> }> {
  add(topic: string, time: number, via?: string): void {
    const source = this.get(topic) ?? { oldest: time, vias: new Set() }
    source.oldest = Math.min(source.oldest, time)
    if (via !== undefined) source.vias.add(via)
    this.set(topic, source)
  }
}

export class Copies {
  /** The number of partitions of each topic that was searched. */
  readonly partitions = new Map<string, number>()
  /** Each letter's timestamp, by its offset. That tells it from a letter of an earlier topic of the same name. */
  private readonly times = new Map<string, Float64Array>()
  private readonly gaps = new Map<string, Gap>()
  /** The records that have a copy, as `recordOf` names them. A group follows where the copy is for that group alone. */
  private readonly copied = new Set<string>()
  /** The copies, by the record that their headers name. */
  private readonly copiesOf = new Map<string, { group: string | undefined; attempts: number; record: string }[]>()

  constructor(
    private readonly scan: Scan,
    private readonly to: string | undefined,
  ) {}

  /** Searches the sources and their retry topics, or only `to` where that is none of them. */
  static async in(scan: Scan, sources: Sources, to?: string): Promise<Copies> {
    const existing = await allTopics(scan.connection)
    const since = new Map<string, number>()
    for (const [source, { oldest, vias }] of sources) {
      const ways = existing.filter((topic) => topic === source || vias.has(topic) || isRetryTopicOf(source, topic))
      for (const topic of to === undefined || ways.includes(to) ? ways : existing.filter((name) => name === to))
        since.set(topic, Math.min(since.get(topic) ?? Date.now(), oldest))
    }
    await scan.connection.addTopics([...since.keys()])
    const copies = new Copies(scan, to)
    for (const [topic, time] of since) await copies.load(topic, Math.max(0, time - CLOCK_SKEW_MILLIS))
    return copies
  }

  /** Where a letter goes in a topic: to the partition where it failed, or else where its key belongs. */
  placeFor(letter: RecordWalker, facts: LatestFailure | undefined, topic: string): TopicPartition {
    if (this.to === undefined && facts?.partition !== undefined) return { topic, partition: facts.partition }
    const key = letter.key()
    if (key === null) return { topic, partition: letter.stretch.partition % this.partitions.get(topic)! }
    return { topic, partition: partitionOfKey(this.scan.connection, topic, key) }
  }

  /** Names the record whose failure the letter tells of: the same for all its letters. Undefined without an offset. */
  recordOf(letter: RecordWalker, facts: LatestFailure | undefined): string | undefined {
    if (facts?.partition === undefined || facts.offset === undefined) return undefined
    const named = recordAt(facts, facts.offset, letter)
    // When a copy fails in its letter's group, the new letter keeps the first place and counts on.
    const copy = this.copiesOf
      .get(named)
      ?.findLast(({ group = facts.group, attempts }) => group === facts.group && attempts < facts.attempts)
    return copy?.record ?? named
  }

  /** Whether this very letter was replayed, and not merely another letter of its record. */
  hasCopyOf({ offset, timestamp, stretch }: RecordWalker): boolean {
    return this.times.get(`${offset / BigInt(PAGE)} ${keyOf(stretch)}`)?.[Number(offset) % PAGE] === timestamp
  }

  standingOf(letter: RecordWalker, facts: LatestFailure | undefined, place: TopicPartition): Standing {
    if (this.hasCopyOf(letter)) return 'replayed'
    const { timestamp } = letter
    const record = this.copied.size > 0 && this.recordOf(letter, facts)
    if (record && (this.copied.has(record) || this.copied.has(record + facts!.group))) return 'replayed'
    // The search goes by time, and would miss a copy that is stamped long before its letter.
    if (timestamp > Date.now() + CLOCK_SKEW_MILLIS) return 'uncertain'
    const gap = this.gaps.get(keyOf(place))
    const failedAt = offsetIn(place, facts)
    const isAfterGap = gap === undefined || gap.time < timestamp || (failedAt !== undefined && failedAt + 1n >= gap.end)
    return isAfterGap ? 'new' : 'uncertain'
  }

  private async load(topic: string, since: number): Promise<void> {
    this.partitions.set(topic, this.scan.connection.partitionsOf(topic).length)
    const searches = await this.searchesFrom(topic, since)
    const total = remaining(searches)
    const progress = new Progress()
    let records = 0
    try {
      await new LogWalk(this.scan.connection, searches, {
        maxBatchBytes: this.scan.maxBatchBytes,
        // An open transaction would hide the copies that follow it.
        uncommitted: true,
        visit: (record, search: Search) => {
          records++
          this.add(record, search)
        },
        onProgress: () => progress.update(1 - remaining(searches) / total, records),
        onDenied: (search) => printNotice(notAllowed(search).message),
      }).toEnd()
    } finally {
      progress.stop()
    }
    for (const search of searches)
      if (search.expected < search.end) this.gaps.set(keyOf(search), { end: search.end, time: Infinity })
  }

  private async searchesFrom(topic: string, since: number): Promise<Search[]> {
    const { connection } = this.scan
    const places = await withLeaders(connection, connection.partitionsOf(topic), (place) => {
      printNotice(noLeader(place))
      this.gaps.set(keyOf(place), UNREAD)
    })
    const logs = await wholeLog(connection, places)
    const firsts = await listOffsets(connection, places, since, true)
    const highs = await listOffsets(connection, places, LATEST, true)
    return logs.map((log, index) => {
      const end = highs[index]!
      const first = firsts[index]! < 0n ? end : firsts[index]!
      // From one offset earlier, to see whether anything is missing just before the first record that is late enough.
      const expected = first > 0n ? first - 1n : 0n
      return { ...log, expected, next: expected > log.next ? expected : log.next, end }
    })
  }

  /** Takes the next record of a partition that is searched. */
  add(record: RecordWalker, search: Search): void {
    const { offset, timestamp } = record
    if (offset > search.expected)
      this.gaps.set(keyOf(search), { end: offset, time: timestamp < 0 ? Infinity : timestamp })
    search.expected = offset + 1n
    // A replay writes no transactions, so a copy in one has been forwarded, and may be aborted.
    if (!record.batch.isTransactional && isCopy(record)) this.remember(record)
  }

  private remember(copy: RecordWalker): void {
    const letter = replayedInto(copy.stretch.topic, copy.headers())
    if (letter === undefined) return
    const facts = factsOf(copy)
    const record = this.recordOf(copy, facts)
    if (record !== undefined) {
      const { topic, offset, group, attempts } = facts!
      this.copied.add(copy.stretch.topic === (this.to ?? topic) ? record : record + group)
      const named = recordAt(facts!, offset!, copy)
      const entry = { group, attempts, record: recordAt(copy.stretch, copy.offset, copy) }
      if (!this.copiesOf.get(named)?.push(entry)) this.copiesOf.set(named, [entry])
    }
    if (!this.scan.topics.includes(letter.topic)) return
    const offset = Number(letter.offset)
    const key = `${Math.floor(offset / PAGE)} ${keyOf(letter)}`
    if (!this.times.has(key)) this.times.set(key, new Float64Array(PAGE).fill(-Infinity))
    const times = this.times.get(key)!
    times[offset % PAGE] = Math.max(times[offset % PAGE]!, letter.timestamp)
  }
}

/** A record's name covers its content, since a topic that is made anew uses its offsets again. */
function recordAt(
  place: Pick<LatestFailure, 'topic' | 'partition'>,
  offset: string | bigint,
  of: RecordWalker,
): string {
  return digestOf(`${place.topic} ${place.partition} ${offset}`, of.key(), of.value())
}

/** The offset at which the record failed, if that was in this partition. */
export function offsetIn({ topic, partition }: TopicPartition, facts: LatestFailure | undefined): bigint | undefined {
  return facts?.topic === topic && facts.partition === partition && facts.offset ? BigInt(facts.offset) : undefined
}
