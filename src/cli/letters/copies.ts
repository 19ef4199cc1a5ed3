// What a destination remembers of the letters that were replayed to it. Nothing else is stored.
import { partitionOfKey } from '../../cluster/produce'
import type { RecordBatch } from '../../cluster/record-batches'
import { allTopics, listOffsets, noLeader, withLeaders } from '../../cluster/topics'
import { keyOf, LATEST } from '../../model/record'
import { DLQ, replayedInto } from '../../propagation/dead-letter-headers'
import { notAllowed, remaining, scanPages, wholeLog } from '../../reader/pages'
import type { Cursor, Page } from '../../reader/pages'
import { RecordWalker } from '../../reader/record-walker'
import { withHeader } from '../filters'
import { Progress } from '../progress'
import type { Scan } from '../scan'
import { printNotice } from '../terminal'

export type Standing = 'replayed' | 'uncertain' | 'new'

/** The last run of offsets that retention or compaction has removed from a partition. */
interface Gap {
  /** The first offset after it. */
  end: bigint
  /** Of the first record after it. A copy that was made before that may have been in the gap. */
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

export class Copies {
  /** Each letter's timestamp, by its offset. That tells it from a letter of an earlier topic of the same name. */
  private readonly times = new Map<string, Float64Array>()
  private readonly gaps = new Map<number, Gap>()

  private constructor(
    private readonly scan: Scan,
    readonly topic: string,
    readonly partitions: number,
  ) {}

  /** `oldest` has the time of the oldest letter for each destination. One that does not exist is left out. */
  static async in(scan: Scan, oldest: Map<string, number>): Promise<Map<string, Copies>> {
    const { connection } = scan
    const topics = (await allTopics(connection)).filter((topic) => oldest.has(topic))
    await connection.addTopics(topics)
    const all = new Map<string, Copies>()
    for (const topic of topics) {
      const copies = new Copies(scan, topic, connection.partitionsOf(topic).length)
      await copies.load(Math.max(0, Math.min(oldest.get(topic)!, Date.now()) - CLOCK_SKEW_MILLIS))
      all.set(topic, copies)
    }
    return all
  }

  /** `partition` is where its copy would be, and `failedAt` an offset there that any copy must follow. */
  standingOf(letter: RecordWalker, partition: number, failedAt: string | undefined): Standing {
    const { timestamp, stretch } = letter
    const offset = Number(letter.offset)
    if (this.times.get(`${Math.floor(offset / PAGE)} ${keyOf(stretch)}`)?.[offset % PAGE] === timestamp)
      return 'replayed'
    const gap = this.gaps.get(partition)
    const isAfterGap =
      gap === undefined || gap.time < timestamp || (failedAt !== undefined && BigInt(failedAt) + 1n >= gap.end)
    return isAfterGap ? 'new' : 'uncertain'
  }

  private async load(since: number): Promise<void> {
    const searches = await this.searchesFrom(since)
    const total = remaining(searches)
    const progress = new Progress()
    let records = 0
    try {
      // An open transaction would hide the copies that follow it.
      for await (const page of scanPages(this.scan.connection, searches, { uncommitted: true })) {
        if (page.refusal === 'denied') printNotice(notAllowed(page).message)
        for (const batch of page.batches) records += this.take(batch, page)
        progress.update(1 - remaining(searches) / total, records)
      }
    } finally {
      progress.stop()
    }
    for (const { partition, expected, end } of searches)
      if (expected < end) this.gaps.set(partition, { end, time: Infinity })
  }

  private async searchesFrom(since: number): Promise<Search[]> {
    const { connection } = this.scan
    const places = await withLeaders(connection, connection.partitionsOf(this.topic), (place) => {
      printNotice(noLeader(place))
      this.gaps.set(place.partition, UNREAD)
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

  /** Gives the number of records. */
  private take(batch: RecordBatch, page: Page): number {
    const search = page.cursor as Search
    const record = new RecordWalker(batch, page, this.scan.maxBatchBytes)
    let count = 0
    for (; record.next(); count++) {
      const { offset } = record
      if (offset > search.expected)
        this.gaps.set(page.partition, { end: offset, time: record.timestamp < 0 ? Infinity : record.timestamp })
      search.expected = offset + 1n
      // A replay writes no transactions, so a copy in one has been forwarded, and may be aborted.
      if (!batch.isTransactional && isCopy(record)) this.remember(record)
    }
    return count
  }

  private remember(copy: RecordWalker): void {
    const letter = replayedInto(this.topic, copy.headers())
    if (letter === undefined || !this.scan.topics.includes(letter.topic)) return
    const offset = Number(letter.offset)
    const key = `${Math.floor(offset / PAGE)} ${keyOf(letter)}`
    if (!this.times.has(key)) this.times.set(key, new Float64Array(PAGE).fill(-Infinity))
    const times = this.times.get(key)!
    times[offset % PAGE] = Math.max(times[offset % PAGE]!, letter.timestamp)
  }
}

/** Where a letter goes in a topic: to the partition where it failed, or else where its key belongs. */
export function partitionFor(
  scan: Scan,
  letter: RecordWalker,
  { topic, partitions }: Copies,
  failedIn: number | undefined,
): number {
  if (failedIn !== undefined) return failedIn
  const key = letter.key()
  return key === null ? letter.stretch.partition % partitions : partitionOfKey(scan.connection, topic, key)
}
