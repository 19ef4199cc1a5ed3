import type { Broker, GroupDescriptions } from 'kafkajs'
import { aName, check } from '../../support/validate'
import { STORE } from './checkpoint'
import type { Checkpoint, Position, Positions } from './checkpoint'
import type { Connection } from '../kafkajs/connection'

interface CommittedOffset {
  partition: number
  offset: string
  metadata?: string | null
}

type Coordinator = Broker & { describeGroups(request: { groupIds: string[] }): Promise<GroupDescriptions> }

/** The commit's metadata: format version 1, then the landmark. */
const LANDMARK = /^kafka-otel:1:(\d+):([0-9a-f]+)$/

/** Keeps a topic's read position in Kafka, as the offsets of a consumer group that has no members. */
export function groupCheckpoint(groupId: string): Checkpoint {
  check('groupId', groupId, aName)
  return {
    [STORE]: {
      load: (connection) =>
        connection.retrying(`load the offsets of group ${groupId}`, () => load(connection, groupId)),
      save: (connection, positions) =>
        connection.retrying(`commit the offsets of group ${groupId}`, () => save(connection, groupId, positions)),
    },
  }
}

async function load({ cluster, topic }: Connection, groupId: string): Promise<Positions | undefined> {
  const coordinator = (await cluster.findGroupCoordinator({ groupId })) as Coordinator
  const { groups } = await coordinator.describeGroups({ groupIds: [groupId] })
  if (groups[0]?.members.length) {
    throw new Error(`Group ${groupId} has running consumers. A checkpoint needs a group of its own.`)
  }
  const partitions = cluster.findTopicPartitionMetadata(topic).map(({ partitionId }) => ({ partition: partitionId }))
  const { responses } = await coordinator.offsetFetch({ groupId, topics: [{ topic, partitions: partitions as never }] })
  const committed = (responses[0]?.partitions ?? []).filter(({ offset }) => BigInt(offset) >= 0n)
  return committed.length === 0 ? undefined : new Map(committed.map((found) => [found.partition, positionOf(found)]))
}

function positionOf({ offset: next, metadata }: CommittedOffset): Position {
  const [, offset, digest] = LANDMARK.exec(metadata ?? '') ?? []
  return { next: BigInt(next), landmark: offset && digest ? { offset, digest } : undefined }
}

async function save({ cluster, topic }: Connection, groupId: string, positions: Positions): Promise<void> {
  const partitions = [...positions].map(([partition, { next, landmark }]): CommittedOffset => ({
    partition,
    offset: String(next),
    metadata: landmark ? `kafka-otel:1:${landmark.offset}:${landmark.digest}` : null,
  }))
  const coordinator = await cluster.findGroupCoordinator({ groupId })
  // No generation and no member: how Kafka takes offsets from a client that assigns partitions itself.
  await coordinator.offsetCommit({ groupId, groupGenerationId: -1, memberId: '', topics: [{ topic, partitions }] })
}
