// In a compacted topic the last record of a key is its state, which an old letter must not undo.
import { isCompacted, listOffsets } from '../../cluster/topics'
import { keyOf, LATEST } from '../../payloads/record'
import type { TopicPartition } from '../../payloads/record'
import { replayedInto } from '../../tracing/letters/layouts'
import type { LatestFailure } from '../../tracing/letters/layouts'
import { wholeLog } from '../../reader/pages'
import type { Cursor } from '../../reader/pages'
import type { RecordWalker } from '../../reader/record-walker'
import { LogWalk } from '../../reader/walk'
import type { Scan } from '../scan'
import { printNotice } from '../terminal'
import { digestOf, offsetIn } from './copies'

interface LastRecord {
  offset: bigint
  timestamp: number
  value: string
  isCopy: boolean
}

export class LaterValues {
  readonly topics = new Set<string>()
  /** Only for the letters' keys. */
  private readonly lasts = new Map<string, LastRecord | undefined>()
  /** The stretch of each partition that has to be read: from the first offset that a letter names. */
  private readonly stretches = new Map<string, Cursor>()
  private readonly logs = new Map<string, Cursor>()

  private constructor(private readonly scan: Scan) {}

  static async in(scan: Scan, topics: string[]): Promise<LaterValues> {
    const values = new LaterValues(scan)
    for (const topic of topics) {
      const compacted = await isCompacted(scan.connection, topic)
      if (compacted === undefined) printNotice(`${topic} is taken to be compacted. It takes DescribeConfigs to tell.`)
      if (compacted === false) continue
      values.topics.add(topic)
      for (const log of await wholeLog(scan.connection, scan.connection.partitionsOf(topic)))
        values.logs.set(keyOf(log), log)
    }
    return values
  }

  watch(letter: RecordWalker, facts: LatestFailure | undefined, place: TopicPartition): void {
    const log = this.logs.get(keyOf(place))
    if (log === undefined) return
    this.lasts.set(digestOf(keyOf(place), letter.key()), undefined)
    const offset = offsetIn(place, facts) ?? 0n
    const next = offset > log.next ? offset : log.next
    if (next < (this.stretches.get(keyOf(place))?.next ?? Infinity)) this.stretches.set(keyOf(place), { ...log, next })
  }

  async load(): Promise<void> {
    const committed = [...this.stretches.values()]
    const highs = await listOffsets(this.scan.connection, committed, LATEST, true)
    await this.read(committed, false)
    // What stands behind an open transaction may yet be committed.
    await this.read(
      committed.map((cursor, index) => ({ ...cursor, next: cursor.end, end: highs[index]! })),
      true,
    )
  }

  supersede(letter: RecordWalker, facts: LatestFailure | undefined, place: TopicPartition): boolean {
    const log = this.logs.get(keyOf(place))
    if (log === undefined || letter.keyLength < 0) return false
    const last = this.lasts.get(digestOf(keyOf(place), letter.key()))
    const offset = offsetIn(place, facts)
    // Compaction takes a key's last record only after a tombstone, and in time takes the tombstone too.
    if (last === undefined)
      return letter.valueLength >= 0 && offset !== undefined && log.next <= offset && offset < log.end
    const isSame = last.value === digestOf(letter.value())
    if (offset !== undefined) return last.offset > offset && !(isSame && last.isCopy)
    return !isSame && !(last.timestamp < Number(facts?.timestamp))
  }

  private read(cursors: Cursor[], uncommitted: boolean): Promise<void> {
    const { connection, maxBatchBytes } = this.scan
    const visit = (record: RecordWalker, cursor: Cursor): void => {
      const key = digestOf(keyOf(cursor), record.key())
      if (!this.lasts.has(key)) return
      const { offset, timestamp } = record
      const isCopy = replayedInto(cursor.topic, record.headers()) !== undefined
      this.lasts.set(key, { offset, timestamp, value: digestOf(record.value()), isCopy })
    }
    return new LogWalk(connection, cursors, { maxBatchBytes, uncommitted, visit }).toEnd()
  }
}
