// Consumer groups, as seen from outside.
import type { Broker, GroupDescriptions } from 'kafkajs'
import type { TopicPartition } from '../model/record'
import type { Connection } from './connection'
import { retriable } from './connection'
import { groupByTopic } from './topics'
import { NO_TAGS, sendCompact, WireReader } from './wire'

export interface CommittedOffset {
  partition: number
  offset: string
  metadata?: string | null
}

interface Coordinator extends Broker {
  findGroupCoordinator(request: {
    groupId: string
    coordinatorType: number
  }): Promise<{ coordinator: { nodeId: number } }>
  describeGroups(request: { groupIds: string[] }): Promise<GroupDescriptions>
  listGroups(): Promise<{ groups: { groupId: string }[] }>
}

const LIST_GROUPS_WITH_STATE = { apiKey: 16, apiVersion: 4, apiName: 'ListGroups' }

/** kafkajs's own lookup turns every failure, a timeout and a denial alike, into one that is final and has no cause. */
async function coordinatorOf(connection: Connection, groupId: string): Promise<Coordinator> {
  const broker = (await connection.anyBroker()) as Coordinator
  const { coordinator } = await broker.findGroupCoordinator({ groupId, coordinatorType: 0 })
  return (await connection.cluster.findBroker({ nodeId: String(coordinator.nodeId) })) as Coordinator
}

export function hasMembers(connection: Connection, groupId: string): Promise<boolean> {
  return connection.retrying(`describe group ${groupId}`, async () => {
    const coordinator = await coordinatorOf(connection, groupId)
    // A description shows only members of the classic protocol. The list has the state of every kind of group.
    const reader = await sendCompact(coordinator, LIST_GROUPS_WITH_STATE, [1, NO_TAGS])
    if (reader === undefined)
      return (await coordinator.describeGroups({ groupIds: [groupId] })).groups[0]!.members.length > 0
    const [, errorCode] = [reader.int32(), reader.int16()]
    if (errorCode !== 0) throw retriable(`the broker answers with error ${errorCode}`)
    const groups = reader.compactList(() => ({
      id: reader.compactText(),
      kind: reader.compactText(),
      state: reader.compactText(),
    }))
    return groups.some(({ id, state }) => id === groupId && !/^(empty|dead)$/i.test(state))
  })
}

/** Only of the partitions that have an offset. */
export function committedOffsets(
  connection: Connection,
  groupId: string,
  places: readonly TopicPartition[],
): Promise<(CommittedOffset & TopicPartition)[]> {
  return connection.retrying(`load the offsets of group ${groupId}`, async () => {
    const topics = groupByTopic(places).map(([topic, partitions]) => ({ topic, partitions: partitions as never }))
    const { responses } = await (await coordinatorOf(connection, groupId)).offsetFetch({ groupId, topics })
    return responses.flatMap(({ topic, partitions }) =>
      partitions.filter(({ offset }) => BigInt(offset) >= 0n).map((committed) => ({ ...committed, topic })),
    )
  })
}

export function commitOffsets(
  connection: Connection,
  groupId: string,
  topic: string,
  partitions: CommittedOffset[],
): Promise<void> {
  return connection.retrying(`commit the offsets of group ${groupId}`, async () => {
    const coordinator = await coordinatorOf(connection, groupId)
    // No generation and no member: how Kafka takes offsets from a client that assigns partitions itself.
    await coordinator.offsetCommit({ groupId, groupGenerationId: -1, memberId: '', topics: [{ topic, partitions }] })
  })
}

/** Those that the client may see. Each broker lists the ones that it coordinates. */
export function allGroups(connection: Connection): Promise<string[]> {
  const { cluster } = connection
  return connection.retrying('list the consumer groups', async () => {
    const lists = cluster
      .getNodeIds()
      .map(async (nodeId) => ((await cluster.findBroker({ nodeId: String(nodeId) })) as Coordinator).listGroups())
    return [...new Set((await Promise.all(lists)).flatMap(({ groups }) => groups.map(({ groupId }) => groupId)))]
  })
}

/** The members on the classic consumer protocol, with the topics that each has asked for. */
export function membersOf(connection: Connection, groupId: string): Promise<{ memberId: string; topics: string[] }[]> {
  return connection.retrying(`describe group ${groupId}`, async () => {
    const { groups } = await (await coordinatorOf(connection, groupId)).describeGroups({ groupIds: [groupId] })
    const members = groups[0]?.protocolType === 'consumer' ? groups[0].members : []
    return members.map(({ memberId, memberMetadata }) => {
      const reader = new WireReader(memberMetadata.subarray(2))
      return { memberId, topics: memberMetadata.length > 0 ? reader.list(() => reader.text()) : [] }
    })
  })
}
