// Where a read starts and ends, when that is not the whole log.
import type { Connection } from '../cluster/connection'
import { listOffsets, withLeaders } from '../cluster/topics'
import type { TopicPartition } from '../payloads/record'
import { NO_END, wholeLog } from './pages'
import type { Cursor } from './pages'
import type { RecordWalker } from './record-walker'
import { LogWalk } from './walk'

export interface ReadWindow {
  /** From the first record of this time or later, by the broker's time index. A Date or epoch milliseconds. */
  since?: Date | number
  /** Only records before this time. One may lie anywhere in the log, so each partition is read to its end. */
  until?: Date | number
  /** Only this many of the last records of each partition. */
  tail?: number
  /** Only this partition, or these. */
  partition?: number | readonly number[]
  /** From this offset of each partition. A negative one counts back from the end. */
  offset?: number | bigint | string
}

export const WINDOW_OPTIONS = ['since', 'until', 'tail', 'partition', 'offset'] as const

/** The log is in order of arrival, so a stretch that the index gives may hold records of other times. */
export function timeFilter({ since, until }: ReadWindow): (record: RecordWalker) => boolean {
  const [first, end] = [Number(since ?? -Infinity), Number(until ?? Infinity)]
  return ({ timestamp }) => timestamp < 0 || (timestamp >= first && timestamp < end)
}

export async function cursorsIn(
  connection: Connection,
  topics: readonly string[],
  window: ReadWindow,
  onLeaderless?: (place: TopicPartition) => void,
): Promise<Cursor[]> {
  const chosen = window.partition === undefined ? undefined : [window.partition].flat()
  const wanted = topics.flatMap((topic) => {
    const all = connection.partitionsOf(topic)
    const missing = chosen?.find((partition) => partition >= all.length)
    if (missing !== undefined)
      throw new RangeError(`Topic ${topic} has no partition ${missing}; its last is ${all.length - 1}`)
    return all.filter(({ partition }) => chosen?.includes(partition) ?? true)
  })
  const partitions = onLeaderless === undefined ? wanted : await withLeaders(connection, wanted, onLeaderless)
  const cursors = await wholeLog(connection, partitions)
  // The time index cannot give an end: it finds the first record that is too late, and earlier times may follow that one.
  const { since } = window
  const starts =
    since === undefined ? [] : await listOffsets(connection, partitions, Math.max(0, Math.ceil(Number(since))))
  const offset = window.offset === undefined ? undefined : BigInt(window.offset)

  for (const [index, cursor] of cursors.entries()) {
    const { end } = cursor
    const byOffset = offset !== undefined && offset < 0n ? end + offset : offset
    // The index answers -1 when no record is that late.
    for (const start of [byOffset, starts[index] === -1n ? end : starts[index]]) {
      if (start !== undefined && start > cursor.next) cursor.next = start < end ? start : end
    }
  }
  if (window.tail !== undefined) await keepLast(connection, cursors, window.tail, timeFilter(window))
  return cursors
}

/** For a read that goes on: it has no end, and a partition that has been added is read from its start. */
export async function follow(
  connection: Connection,
  topic: string,
  cursors: Cursor[],
  window: ReadWindow,
): Promise<void> {
  for (const cursor of cursors) cursor.end = NO_END
  if (window.partition !== undefined) return
  await connection.retrying(`find topic ${topic}`, () => connection.cluster.refreshMetadata())
  const added = connection.partitionsOf(topic).slice(cursors.length)
  if (added.length > 0)
    cursors.push(...(await wholeLog(connection, added)).map((cursor) => ({ ...cursor, end: NO_END })))
}

/** Offsets also count markers, aborted records and what compaction has removed, so this looks back until it has enough. */
async function keepLast(
  connection: Connection,
  cursors: Cursor[],
  count: number,
  isWanted: (record: RecordWalker) => boolean,
): Promise<void> {
  let searches = cursors.map((cursor) => ({ cursor, start: cursor.end, missing: count }))
  for (let factor = 1; ; factor *= 4) {
    for (const { cursor, start, missing } of searches) if (missing === 0 && start > cursor.next) cursor.next = start
    searches = searches.filter(({ cursor, start, missing }) => missing > 0 && start > cursor.next)
    if (searches.length === 0) return

    const probes = searches.map(({ cursor, start, missing }) => {
      const next = start - BigInt(Math.min(missing * factor, missing + MAX_LOOK_BACK))
      return { ...cursor, next: next > cursor.next ? next : cursor.next, end: start, offsets: [] as number[] }
    })
    const starts = probes.map(({ next }) => next)
    await new LogWalk(connection, probes, {
      visit(record, probe: (typeof probes)[number]) {
        if (isWanted(record)) probe.offsets.push(Number(probe.end - record.offset))
      },
      // The read itself will meet the refusal, and report it.
      onDenied() {},
    }).toEnd()
    for (const [index, search] of searches.entries()) {
      const { offsets, end } = probes[index]!
      search.start = offsets.length >= search.missing ? end - BigInt(offsets.at(-search.missing)!) : starts[index]!
      search.missing = Math.max(0, search.missing - offsets.length)
    }
  }
}

/** In offsets, at one go. It bounds the memory of a search through a sparse log. */
const MAX_LOOK_BACK = 1_000_000
