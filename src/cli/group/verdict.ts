// What two snapshots of a partition prove, and no more. From outside, only commits can be seen.
export type Verdict = 'caught-up' | 'moving' | 'left' | 'stalled' | 'no-members' | 'blocked' | 'lost' | 'unknown'

/** The evidence for `stalled`, or what keeps a verdict `unknown`. */
export type Reason = 'member-lost' | 'watched' | 'busy-or-stuck' | 'unreadable' | 'no-commit' | 'one-offset-gone'
type Finding = [Verdict, Reason?]

export interface Log {
  start: bigint
  /** What a consumer of committed records may read ends here. */
  end: bigint
  /** Past `end` while a transaction is open. */
  high: bigint
}

export interface PartitionState {
  log: Log | undefined
  committed: bigint | undefined
  /** Undefined when the group has members that cannot be listed. */
  memberIds: string[] | undefined
  holderId: string | undefined
  isRebalancing: boolean
  hasLeft: boolean
}

/** The offset of the first uncommitted record: null when there is none, and undefined when that is not known. */
type Next = bigint | null | undefined

/** A commit inside an open transaction shows that the group reads uncommitted records. */
export function endFor({ end, high }: Log, committed: bigint | undefined): bigint {
  return committed !== undefined && committed > end ? high : end
}

/** In offsets, from the first uncommitted record. Every command takes its lag from here. */
export function lagOf({ log, committed, hasLeft }: PartitionState, next: Next): number | null {
  if (log === undefined || hasLeft || (committed ?? 0n) > log.high) return null
  if (next === null) return 0
  if (committed === undefined) return null
  return Number(endFor(log, committed) - (next ?? (committed > log.start ? committed : log.start)))
}

/** `isWatched` says that the user chose the time between the snapshots, as one in which the group should commit. */
export function verdictOn(before: PartitionState, now: PartitionState, next: Next, isWatched: boolean): Finding {
  const { log, committed } = now
  if (now.hasLeft) return ['left']
  if (log === undefined) return ['unknown', 'unreadable']
  // A group that has read a whole transaction commits the offset of its marker.
  if (committed === log.start - 1n) return ['unknown', 'one-offset-gone']
  if (committed !== undefined && committed < log.start) return ['lost']
  // Past the log's end, as after a topic was made anew.
  if (committed !== undefined && committed > log.high) return ['unknown', 'no-commit']
  const isHeld = log.high > endFor(log, committed) && before.log?.end === log.end && before.log.high > log.end
  if (next === null) return [isHeld ? 'blocked' : 'caught-up']
  if (committed !== undefined && committed > (before.committed ?? -1n)) return ['moving']
  if (before.memberIds?.length === 0 && now.memberIds?.length === 0) return ['no-members']
  if (next !== undefined && before.log === undefined && committed === undefined) return ['unknown', 'no-commit']
  if (next === undefined || before.log === undefined) return ['unknown', 'unreadable']
  // The group had nothing to do at the first snapshot, and has not had the whole time for what came since.
  if (next >= before.log.end) return ['moving']
  // With no commit the group may have started at the end.
  if (committed === undefined || committed !== before.committed) return ['unknown', 'no-commit']
  if (before.holderId !== undefined && now.memberIds?.includes(before.holderId) === false)
    return ['stalled', 'member-lost']
  const couldRead = !before.isRebalancing || !now.isRebalancing
  return isWatched && couldRead ? ['stalled', 'watched'] : ['unknown', 'busy-or-stuck']
}

/** Any other verdict, `unknown` too, makes the exit code 1. */
export function isHealthy(verdict: Verdict): boolean {
  return verdict === 'caught-up' || verdict === 'moving' || verdict === 'left'
}
