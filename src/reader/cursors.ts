import { landmarkOf } from './checkpoints/checkpoint'
import type { Position, Positions } from './checkpoints/checkpoint'
import type { Connection, Watermarks } from './kafkajs/connection'
import type { LostRange } from './data-loss'
import { fetchPage } from './kafkajs/fetch'

/** How far the read of one partition has come, and where it stops. */
export interface Cursor extends Position {
  readonly partition: number
  end: bigint
}

/** Where each partition's read starts and ends, and what has gone missing since `saved`. */
export async function openCursors(
  connection: Connection,
  saved: Positions | undefined,
): Promise<{ cursors: Cursor[]; lost: LostRange[] }> {
  const watermarks = await connection.watermarks()
  const cursors: Cursor[] = [...watermarks].map(([partition, { low, end }]) => ({ partition, next: low, end }))
  if (saved === undefined) return { cursors, lost: [] }

  for (const [partition, position] of saved) {
    if (await belongsTo(connection, partition, position, watermarks.get(partition))) continue
    return { cursors, lost: [...saved].map(([id, { next }]) => ({ partition: id, from: String(next), to: null })) }
  }

  const lost: LostRange[] = []
  for (const cursor of cursors) {
    // A partition added since the last run is new from offset 0.
    const position = saved.get(cursor.partition) ?? { next: 0n }
    if (position.next >= cursor.next) Object.assign(cursor, position)
    else lost.push({ partition: cursor.partition, from: String(position.next), to: String(cursor.next) })
  }
  return { cursors, lost }
}

/** False when the position cannot be from this partition's log. A landmark that is gone proves nothing either way. */
async function belongsTo(
  connection: Connection,
  partition: number,
  { next, landmark }: Position,
  watermarks: Watermarks | undefined,
): Promise<boolean> {
  if (watermarks === undefined || next > watermarks.end) return false
  if (landmark === undefined) return true
  const offset = BigInt(landmark.offset)
  // Past `next` only in a checkpoint that was wound back by hand.
  if (offset < watermarks.low || offset >= next) return true
  const found = (await fetchPage(connection, partition, offset))?.messages[0]
  return found?.offset !== landmark.offset || landmarkOf(found).digest === landmark.digest
}

/** Moves a cursor whose offset has vanished in mid-read to what the partition has now. */
export async function recover(connection: Connection, cursor: Cursor): Promise<LostRange> {
  const { partition, next: from } = cursor
  const { low, end } = (await connection.watermarks()).get(partition) ?? { low: 0n, end: 0n }
  cursor.landmark = undefined
  if (low > from) {
    cursor.next = low < cursor.end ? low : cursor.end
    return { partition, from: String(from), to: String(cursor.next) }
  }
  Object.assign(cursor, { next: low, end })
  return { partition, from: String(from), to: null }
}
