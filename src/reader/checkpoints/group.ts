import type { Connection } from '../../cluster/connection'
import { commitOffsets, committedOffsets, hasMembers } from '../../cluster/groups'
import type { CommittedOffset } from '../../cluster/groups'
import { listOffsets } from '../../cluster/topics'
import { EARLIEST } from '../../payloads/record'
import type { TopicPartition } from '../../payloads/record'
import { aBoolean, aName, check, checkOptions } from '../../support/validate'
import { OPEN } from './checkpoint'
import type { Checkpoint, Position, Saved } from './checkpoint'

/** A commit's metadata. Version 1 has the landmark; version 2 has the topic's id, and the landmark if there is one. */
const METADATA = /^kafka-otel:(?:1|2:([\w-]*))(?::(\d+):([0-9a-f]+))?$/

type Commit = CommittedOffset & TopicPartition

export interface GroupCheckpointOptions {
  /** Allows a group in which a consumer has committed. That consumer then skips whatever is read. Default: false. */
  takeOver?: boolean
}

/** Keeps a topic's read position in Kafka, as the offsets of a consumer group that has no members. */
export function groupCheckpoint(groupId: string, options?: GroupCheckpointOptions): Checkpoint {
  check('groupId', groupId, aName)
  checkOptions(options, { takeOver: aBoolean })
  return checkpointInGroup(groupId, (danger) => {
    if (!options?.takeOver) throw new Error(`${danger} Use a group of its own, or pass { takeOver: true }.`)
  })
}

/** `beforeTakeOver` is called for a consumer's group, with that consumer's offsets in the topic. It refuses by throwing. */
export function checkpointInGroup(
  groupId: string,
  beforeTakeOver: (danger: string, replaced: CommittedOffset[]) => unknown,
): Checkpoint {
  return {
    async [OPEN](connection, topic) {
      // Of every topic: a service may subscribe to this one, and not have committed in it yet.
      const committed = await committedOffsets(connection, groupId, [])
      if (await hasMembers(connection, groupId)) {
        throw new Error(`Group ${groupId} has running consumers. A checkpoint needs a group of its own.`)
      }
      const isInTopic = (place: TopicPartition): boolean => place.topic === topic
      const foreign = await foreignOffsets(connection, committed, topic)
      if (foreign.length > 0) {
        const topics = [...new Set(foreign.map((place) => place.topic))].sort().join(', ')
        await beforeTakeOver(
          `A consumer has committed offsets of ${topics} in group ${JSON.stringify(groupId)}, and would skip what is read from ${topic}.`,
          foreign.filter(isInTopic),
        )
      }
      return {
        saved: fromOffsets(committed.filter(isInTopic)),
        save: (state) => commitOffsets(connection, groupId, topic, toOffsets(state)),
        close: async () => {},
      }
    },
  }
}

/**
 * Version 1 wrote no metadata for a partition in which it had found no record. Such an offset is told from a consumer's
 * by a landmark of version 1 in the same topic and, where it is about to move, by having passed nothing in the log.
 */
async function foreignOffsets(connection: Connection, committed: Commit[], topic: string): Promise<Commit[]> {
  const ofVersion1 = new Set(
    committed.filter((one) => one.metadata?.startsWith('kafka-otel:1')).map((one) => one.topic),
  )
  const starts = ofVersion1.has(topic) ? await listOffsets(connection, connection.partitionsOf(topic), EARLIEST) : []
  return committed.filter((one) => {
    if (one.metadata) return !METADATA.test(one.metadata)
    return !ofVersion1.has(one.topic) || (one.topic === topic && BigInt(one.offset) > starts[one.partition]!)
  })
}

export function fromOffsets(committed: readonly CommittedOffset[]): Saved | undefined {
  let topicId: string | undefined
  const positions = new Map<number, Position>()
  for (const { partition, offset: next, metadata } of committed) {
    const [, id, offset, digest] = METADATA.exec(metadata ?? '') ?? []
    topicId ||= id || undefined
    positions.set(partition, { next: BigInt(next), landmark: offset && digest ? { offset, digest } : undefined })
  }
  return positions.size === 0 ? undefined : { topicId, positions }
}

export function toOffsets({ topicId = '', positions }: Saved): CommittedOffset[] {
  return [...positions].map(([partition, { next, landmark }]) => ({
    partition,
    offset: String(next),
    metadata: `kafka-otel:2:${topicId}${landmark ? `:${landmark.offset}:${landmark.digest}` : ''}`,
  }))
}
