// The pages of a log, from a start to an end.
import type { Connection } from '../cluster/connection'
import { fetchRound } from '../cluster/fetch'
import type { FetchOptions, Refusal } from '../cluster/fetch'
import type { RecordBatch } from '../cluster/record-batches'
import { listOffsets } from '../cluster/topics'
import { EARLIEST, LATEST } from '../payloads/record'
import type { TopicPartition } from '../payloads/record'
import type { Landmark } from './checkpoints/checkpoint'
import type { Stretch } from './record-walker'

/** How far the read of one partition has come, and where it stops. */
export interface Cursor extends TopicPartition {
  next: bigint
  end: bigint
  landmark?: Landmark | undefined
}

/** The end of a read that follows its topic. */
export const NO_END = 2n ** 63n - 1n

export interface Page extends Stretch {
  readonly cursor: Cursor
  /** Committed ones only, unless the fetch asked for all. The first and the last may reach outside the stretch. */
  readonly batches: readonly RecordBatch[]
  /** With a refusal the page is empty, and it is for the reader to move or end the cursor. */
  readonly refusal: Refusal | undefined
}

export function isDue({ next, end }: Cursor): boolean {
  return next < end
}

/** In offsets, which also count transaction markers and what compaction has removed. */
export function remaining(cursors: readonly Cursor[]): number {
  return cursors.reduce((sum, { next, end }) => sum + (end === NO_END ? 0 : Math.max(0, Number(end - next))), 0)
}

/** Each partition from its first offset to its last stable one. */
export async function wholeLog(connection: Connection, partitions: readonly TopicPartition[]): Promise<Cursor[]> {
  // In this order, so that no start is past its end.
  const starts = await listOffsets(connection, partitions, EARLIEST)
  const ends = await listOffsets(connection, partitions, LATEST)
  return partitions.map(({ topic, partition }, index) => ({
    topic,
    partition,
    next: starts[index]!,
    end: ends[index]!,
  }))
}

/** The next page of each cursor that had room in the answer, in the cursors' order. No cursor is moved. */
export async function fetchPages(
  connection: Connection,
  cursors: readonly Cursor[],
  options?: FetchOptions,
  startOf = (cursor: Cursor): bigint => cursor.next,
): Promise<Page[]> {
  const wanted = cursors
    .map((cursor) => ({ cursor, topic: cursor.topic, partition: cursor.partition, from: startOf(cursor) }))
    .filter(({ cursor, from }) => from < cursor.end)
  if (wanted.length === 0) return []
  // A broker fills its answer in the order asked, so each round starts at another partition.
  const first = Math.floor(Math.random() * wanted.length)
  const round = await fetchRound(connection, [...wanted.slice(first), ...wanted.slice(0, first)], options)
  return wanted.flatMap((one): Page[] => {
    const fetched = round.get(one)
    if (fetched === undefined) return []
    if (typeof fetched === 'string') return [{ ...one, end: one.from, batches: [], refusal: fetched }]
    const end = fetched.next < one.cursor.end ? fetched.next : one.cursor.end
    const batches = (options?.uncommitted ? fetched.all : fetched.committed).filter(
      (batch) => batch.nextOffset > one.from && (batch.magic < 2 || batch.baseOffset < end),
    )
    return [{ ...one, end, batches, refusal: undefined }]
  })
}

export function notAllowed({ topic }: TopicPartition): Error {
  const message = `Not allowed to read topic ${topic}: TOPIC_AUTHORIZATION_FAILED. It takes an ACL for Read on the topic.`
  return Object.assign(new Error(message), { type: 'TOPIC_AUTHORIZATION_FAILED' })
}
