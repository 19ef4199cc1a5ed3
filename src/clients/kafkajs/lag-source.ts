import type { Cluster, ConsumerConfig } from 'kafkajs'
import { keyOf } from '../../health/consumer-health'
import type { LagSource, PartitionOffsets, TopicPartition } from '../../health/consumer-health'

/** What the consumer's calls and events have told. */
export interface Membership {
  memberId?: string
  assigned: TopicPartition[]
  heardAt: number
  /** After a crash that the consumer does not recover from, it has no connection, and neither may we. */
  isConnected: boolean
  /** The topics that start at their first record when the group has no offset. */
  readonly fromBeginning: (string | RegExp)[]
}

const DEFAULT_SESSION_TIMEOUT_MS = 30_000

/** Reads offsets over a connection of its own, since the consumer's is busy while a handler hangs. */
export class KafkajsLagSource implements LagSource {
  constructor(
    private readonly cluster: Cluster,
    private readonly config: ConsumerConfig,
    private readonly membership: Membership,
  ) {}

  async poll(hasPosition: (place: TopicPartition) => boolean): Promise<PartitionOffsets[]> {
    const { cluster, membership } = this
    const { assigned } = membership
    if (assigned.length === 0) return []
    try {
      if (!cluster.isConnected()) await cluster.connect()
      if (await this.wasReplaced()) return []
      await cluster.addMultipleTargetTopics(byTopic(assigned).map(({ topic }) => topic))
      await cluster.refreshMetadataIfNecessary()
      const starts = await this.starts(assigned.filter((place) => !hasPosition(place)))
      const ends = await this.offsets(assigned, false)
      return assigned
        .filter((place) => assigned === membership.assigned || this.holds(place))
        .map((place) => {
          const end = ends.get(keyOf(place))
          if (end === undefined) throw new Error(`${keyOf(place)} has no leader`)
          return { ...place, end, start: starts.has(keyOf(place)) ? (starts.get(keyOf(place)) ?? end) : undefined }
        })
    } catch (error) {
      // Leaders may have moved.
      if (cluster.isConnected()) await cluster.refreshMetadata().catch(() => {})
      throw error
    } finally {
      if (!membership.isConnected) await this.close()
    }
  }

  close(): Promise<void> {
    return this.cluster.disconnect()
  }

  private holds(place: TopicPartition): boolean {
    return this.membership.assigned.some((held) => keyOf(held) === keyOf(place))
  }

  /** A consumer that has crashed, or whose handler hangs, is not told that its partitions went to others. */
  private async wasReplaced(): Promise<boolean> {
    const { groupId, sessionTimeout = DEFAULT_SESSION_TIMEOUT_MS } = this.config
    const { isConnected, heardAt, memberId } = this.membership
    if (isConnected && Date.now() - heardAt < sessionTimeout) return false
    const coordinator = await this.cluster.findGroupCoordinator({ groupId })
    const describe = Reflect.get(coordinator, 'describeGroups') as (request: object) => Promise<Described>
    const members = (await describe.call(coordinator, { groupIds: [groupId] })).groups[0]?.members ?? []
    return members.length > 0 && !members.some((member) => member.memberId === memberId)
  }

  /** Undefined stands for the partition's end. */
  private async starts(places: TopicPartition[]): Promise<Map<string, number | undefined>> {
    if (places.length === 0) return new Map()
    const { groupId } = this.config
    const coordinator = await this.cluster.findGroupCoordinator({ groupId })
    const committed = toMap((await coordinator.offsetFetch({ groupId, topics: byTopic(places) as never })).responses)
    const isFromBeginning = ({ topic }: TopicPartition): boolean =>
      this.membership.fromBeginning.some((name) =>
        typeof name === 'string' ? name === topic : topic.search(name) >= 0,
      )
    const firsts = await this.offsets(
      places.filter((place) => !committed.has(keyOf(place)) && isFromBeginning(place)),
      true,
    )
    return new Map(places.map(keyOf).map((key) => [key, committed.get(key) ?? firsts.get(key)]))
  }

  private async offsets(places: TopicPartition[], fromBeginning: boolean): Promise<Map<string, number>> {
    return toMap(await this.cluster.fetchTopicsOffset(byTopic(places).map((topic) => ({ ...topic, fromBeginning }))))
  }
}

interface Described {
  groups: { members: { memberId: string }[] }[]
}

function byTopic(places: TopicPartition[]): { topic: string; partitions: { partition: number }[] }[] {
  const topics = new Map<string, { partition: number }[]>()
  for (const { topic, partition } of places) topics.set(topic, [...(topics.get(topic) ?? []), { partition }])
  return [...topics].map(([topic, partitions]) => ({ topic, partitions }))
}

function toMap(topics: { topic: string; partitions: { partition: number; offset: string }[] }[]): Map<string, number> {
  const entries = topics.flatMap(({ topic, partitions }) =>
    partitions.map(({ partition, offset }) => [keyOf({ topic, partition }), Number(offset)] as const),
  )
  return new Map(entries.filter(([, offset]) => offset >= 0))
}
