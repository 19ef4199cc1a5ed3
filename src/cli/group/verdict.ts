// What two snapshots of a partition prove, and no more.
export type Verdict = 'caught-up' | 'moving' | 'stalled' | 'no-members' | 'blocked' | 'lost' | 'unknown'

export interface Log {
  start: bigint
  /** What a consumer may read ends here. */
  end: bigint
  /** Past `end` while a transaction is open. */
  high: bigint
}

export interface PartitionState {
  log: Log | undefined
  committed: bigint | undefined
  hasMembers: boolean
  isRebalancing: boolean
}

/** `next` is the offset of the first uncommitted record: null when there is none, and undefined when that is not known. */
export function verdictOn(before: PartitionState, now: PartitionState, next: bigint | null | undefined): Verdict {
  const { log, committed } = now
  if (log === undefined) return 'unknown'
  if (committed !== undefined && committed < log.start) return 'lost'
  // Past the log's end, as after a topic was made anew.
  if (committed !== undefined && committed > log.high) return 'unknown'
  if (next === null)
    return log.high > log.end && before.log?.end === log.end && before.log.high > log.end ? 'blocked' : 'caught-up'
  if (committed !== undefined && committed > (before.committed ?? -1n)) return 'moving'
  if (!before.hasMembers && !now.hasMembers) return 'no-members'
  if (next === undefined || before.log === undefined) return 'unknown'
  // The group had nothing to do at the first snapshot, and has not had the whole time for what came since.
  if (next >= before.log.end) return 'moving'
  // With no commit it may have started at the end, and in a rebalance nobody reads.
  if (committed === undefined || committed !== before.committed || (before.isRebalancing && now.isRebalancing))
    return 'unknown'
  return 'stalled'
}

/** Any other verdict, `unknown` too, makes the exit code 1. */
export function isHealthy(verdict: Verdict): boolean {
  return verdict === 'caught-up' || verdict === 'moving'
}
