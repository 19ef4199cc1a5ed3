// What a map holds. Its JSON form is part of the public contract.
import { sum } from '../../support/values'
import type { Report } from '../doctor/report'
import type { GroupReport } from '../group/group'
import type { HopReport } from './hops'

export interface TopicReport extends Pick<Report, 'topic' | 'records' | 'statuses'> {
  sampled: number
}

export interface GroupLag {
  groupId: string
  topic: string
  /** Null when the lag of any partition cannot be told. */
  lag: number | null
  /** The sum of the partitions that can be told. */
  lagAtLeast: number
  /** The first uncommitted record that has waited longest. */
  oldest: { partition: number; ageMs: number } | null
  members: number | null
  clientIds: string[]
}

export interface PipelineMap {
  complete: boolean
  /** The window, in epoch milliseconds. */
  since: number
  until: number
  topics: TopicReport[]
  groups: GroupLag[]
  hops: HopReport[]
}

/** One for each of `topics` that the group reads. */
export function lagsOf(report: GroupReport, clientIds: string[], topics: string[], now: number): GroupLag[] {
  const { groupId, members } = report
  return topics.flatMap((topic) => {
    const partitions = report.partitions.filter((one) => one.topic === topic && one.verdict !== 'left')
    if (partitions.length === 0) return []
    const lagAtLeast = sum(partitions.map((one) => one.lag))
    const lag = partitions.some((one) => one.lag === null) ? null : lagAtLeast
    // With no commit the group may have started at the end, so nothing is known to wait.
    const waits = partitions.flatMap(({ partition, lag: behind, next }) => {
      const sentAt = next?.metadata.timestamp
      return behind && sentAt ? { partition, ageMs: Math.max(0, now - sentAt) } : []
    })
    const [oldest = null] = waits.sort((a, b) => b.ageMs - a.ageMs)
    return { groupId, topic, lag, lagAtLeast, oldest, members, clientIds }
  })
}
