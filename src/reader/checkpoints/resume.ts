// Where a read starts, given its checkpoint, and what has gone missing since.
import type { Connection } from '../../cluster/connection'
import { fetchRound } from '../../cluster/fetch'
import type { Fetched, Refusal, Wanted } from '../../cluster/fetch'
import { listOffsets } from '../../cluster/topics'
import { LATEST } from '../../payloads/record'
import type { LostRange } from '../data-loss'
import type { Cursor } from '../pages'
import { RecordWalker } from '../record-walker'
import { landmarkOf } from './checkpoint'
import type { Saved } from './checkpoint'

/** Moves `cursors`, which span the whole log, to the saved positions. In a recreated topic they stay at the start. */
export async function resume(
  connection: Connection,
  cursors: Cursor[],
  topicId: string | undefined,
  saved: Saved,
  maxBatchBytes: number,
): Promise<LostRange[]> {
  const { positions } = saved
  const isAnotherTopic = topicId !== undefined && saved.topicId !== undefined && topicId !== saved.topicId
  if (isAnotherTopic || !(await fitsLog(connection, cursors, positions, maxBatchBytes))) {
    return [...positions].map(([partition, { next }]) => ({ partition, from: String(next), to: null }))
  }
  const lost: LostRange[] = []
  for (const cursor of cursors) {
    // A partition added since the last run is new from offset 0.
    const position = positions.get(cursor.partition) ?? { next: 0n }
    if (position.next >= cursor.next) Object.assign(cursor, position)
    else lost.push({ partition: cursor.partition, from: String(position.next), to: String(cursor.next) })
  }
  return lost
}

/** For a checkpoint with no topic id, and for a log that was truncated. */
async function fitsLog(
  connection: Connection,
  cursors: Cursor[],
  positions: Saved['positions'],
  maxBatchBytes: number,
): Promise<boolean> {
  // Not the cursors' ends: another consumer may have committed an offset inside a transaction that is still open.
  const logEnds = await listOffsets(connection, cursors, LATEST, true)
  let probes: Probe[] = []
  for (const [partition, { next, landmark }] of positions) {
    const cursor = cursors[partition]
    if (cursor === undefined || next > logEnds[partition]!) return false
    if (landmark === undefined) continue
    const from = BigInt(landmark.offset)
    // Past `next` only in a checkpoint that was wound back by hand.
    if (from < cursor.next || from >= next) continue
    // The record was committed, so it cannot be in an open transaction now.
    if (from >= cursor.end) return false
    probes.push({ topic: cursor.topic, partition, from, digest: landmark.digest })
  }
  while (probes.length > 0) {
    const round = await fetchRound(connection, probes)
    for (const [probe, fetched] of round) if (!hasLandmark(probe, fetched, maxBatchBytes)) return false
    probes = probes.filter((probe) => !round.has(probe))
  }
  return true
}

interface Probe extends Wanted {
  digest: string
}

/** False when something else lies where the last record read did. A landmark that is gone proves nothing either way. */
function hasLandmark(
  { topic, partition, from, digest }: Probe,
  fetched: Fetched | Refusal,
  maxBatchBytes: number,
): boolean {
  if (typeof fetched !== 'object') return true
  const batch = fetched.all.find(({ nextOffset }) => nextOffset > from)!
  if (batch.magic >= 2 && (batch.baseOffset > from || batch.recordCount === 0)) return true
  if (!fetched.committed.includes(batch)) return false
  const record = new RecordWalker(batch, { topic, partition, from, end: from + 1n }, maxBatchBytes)
  return !record.next() || landmarkOf(record.message()).digest === digest
}
