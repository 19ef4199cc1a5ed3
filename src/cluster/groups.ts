// Consumer groups, as seen from outside.
import type { Broker, GroupDescriptions } from 'kafkajs'
import type { TopicPartition } from '../payloads/record'
import type { Buffer } from '../support/globals'
import { retriable } from './connection'
import type { Connection } from './connection'
import { groupByTopic } from './topics'
import { compactText, NO_TAGS, sendCompact, WireReader } from './wire'

export interface CommittedOffset {
  partition: number
  offset: string
  metadata?: string | null
}

interface Coordinator extends Broker {
  describeAcls(filter: object): Promise<unknown>
  findGroupCoordinator(request: {
    groupId: string
    coordinatorType: number
  }): Promise<{ coordinator: { nodeId: number } }>
  describeGroups(request: { groupIds: string[] }): Promise<GroupDescriptions>
  listGroups(): Promise<{ groups: { groupId: string }[] }>
}

const LIST_GROUPS_WITH_STATE = { apiKey: 16, apiVersion: 4, apiName: 'ListGroups' }
const DESCRIBE_CONSUMER_GROUP = { apiKey: 69, apiVersion: 0, apiName: 'ConsumerGroupDescribe' }

/** kafkajs's own lookup turns every failure, a timeout and a denial alike, into one that is final and has no cause. */
export async function coordinatorOf(connection: Connection, groupId: string): Promise<Coordinator> {
  const broker = (await connection.anyBroker()) as Coordinator
  const { coordinator } = await broker.findGroupCoordinator({ groupId, coordinatorType: 0 })
  return (await connection.cluster.findBroker({ nodeId: String(coordinator.nodeId) })) as Coordinator
}

export async function hasMembers(connection: Connection, groupId: string): Promise<boolean> {
  const { members, state, opaqueProtocol } = await describeGroup(connection, groupId)
  return opaqueProtocol === undefined ? members.length > 0 : state !== 'Empty'
}

/** The protocol and the state of every kind of group. Undefined from a broker older than 2.6. */
async function listedBy(broker: Broker): Promise<{ id: string; protocol: string; state: string }[] | undefined> {
  const reader = await sendCompact(broker, LIST_GROUPS_WITH_STATE, [1, NO_TAGS])
  if (reader === undefined) return undefined
  const [, errorCode] = [reader.int32(), reader.int16()]
  if (errorCode !== 0) throw retriable(`the broker answers with error ${errorCode}`)
  const text = (): string => reader.compactText()
  return reader.compactList(() => ({ id: text(), protocol: text(), state: text() }))
}

/** Only of the partitions that have an offset. With no places, of every topic. */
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

/** The groups that the client may see. Each broker lists the ones that it coordinates. */
export function allGroups(connection: Connection): Promise<string[]> {
  const { cluster } = connection
  return connection.retrying('list the consumer groups', async () => {
    const lists = cluster
      .getNodeIds()
      .map(async (nodeId) => ((await cluster.findBroker({ nodeId: String(nodeId) })) as Coordinator).listGroups())
    return [...new Set((await Promise.all(lists)).flatMap(({ groups }) => groups.map(({ groupId }) => groupId)))]
  })
}

/** A broker leaves groups out of its list in silence, unless the client has Describe on the cluster, as ACLs take too. */
export function seesAllGroups(connection: Connection): Promise<boolean> {
  const ofTheCluster = { resourceType: 4, resourcePatternType: 1, operation: 1, permissionType: 1 }
  return connection
    .retrying('describe the cluster', async () =>
      ((await connection.anyBroker()) as Coordinator).describeAcls(ofTheCluster),
    )
    .then(
      () => true,
      ({ type }) => type === 'SECURITY_DISABLED',
    )
}

export interface Member {
  memberId: string
  clientId: string
  host: string
  /** The topics that the member has asked for. Undefined in a rebalance of the classic protocol, when the broker does not tell. */
  topics: string[] | undefined
  holds: TopicPartition[]
}

export interface GroupDescription {
  state: string
  /** False for the groups of Connect's workers and of a registry, which read no topic as a group. */
  isOfConsumers: boolean
  members: Member[]
  /** The protocol of a group that cannot be described. Its `members` are then empty, whatever it has. */
  opaqueProtocol?: string
}

export function describeGroup(connection: Connection, groupId: string): Promise<GroupDescription> {
  return connection.retrying(`describe group ${groupId}`, async () => {
    const coordinator = await coordinatorOf(connection, groupId)
    const described = (await describeNewer(coordinator, groupId)) ?? (await describeClassic(coordinator, groupId))
    if (described.state !== 'Dead') return described
    // The classic request calls every group of another protocol dead.
    const listed = (await listedBy(coordinator))?.find(({ id }) => id === groupId)
    if (listed === undefined) return described
    // A share group keeps its offsets elsewhere, so even an empty one may read any topic.
    const isOpaque = !/^(Empty|Dead)$/.test(listed.state) || listed.protocol === 'share'
    return { ...described, state: listed.state, ...(isOpaque && { opaqueProtocol: listed.protocol }) }
  })
}

async function describeClassic(coordinator: Coordinator, groupId: string): Promise<GroupDescription> {
  const { state, protocolType, members } = (await coordinator.describeGroups({ groupIds: [groupId] })).groups[0]!
  const isOfConsumers = protocolType === 'consumer' || protocolType === ''
  /** Both start with a version, and then list topics. */
  function listIn<T>(bytes: Buffer, item: (reader: WireReader) => T): T[] | undefined {
    const reader = new WireReader(bytes.subarray(2))
    return isOfConsumers && bytes.length > 0 ? reader.list(() => item(reader)) : undefined
  }
  return {
    state,
    isOfConsumers,
    members: members.map(({ memberId, clientId, clientHost: host, memberMetadata, memberAssignment }) => ({
      memberId,
      clientId,
      host,
      topics: listIn(memberMetadata, (reader) => reader.text()),
      holds:
        listIn(memberAssignment, (reader) =>
          placesIn(
            reader.text(),
            reader.list(() => reader.int32()),
          ),
        )?.flat() ?? [],
    })),
  }
}

/** Undefined for a group of the classic protocol, and for any error, which the classic request then puts into words. */
async function describeNewer(coordinator: Coordinator, groupId: string): Promise<GroupDescription | undefined> {
  const reader = await sendCompact(coordinator, DESCRIBE_CONSUMER_GROUP, [2, ...compactText(groupId), 0, NO_TAGS])
  if (reader === undefined) return undefined
  const text = (): string => reader.compactText()
  const int32 = (): number => reader.int32()
  const assignment = (): TopicPartition[] => {
    // Each topic's id comes before its name.
    const topics = reader.compactList(() => (reader.bytes(16), placesIn(text(), reader.compactValues(int32))))
    reader.skipTags()
    return topics.flat()
  }
  // What is left out: the throttle time, the number of groups, an error's message, the id, two epochs and the assignor.
  const [, , errorCode] = [int32(), reader.varint(), reader.int16()]
  const [, , state] = [text(), text(), text(), reader.bytes(8), text()] as const
  if (errorCode !== 0) return undefined
  const members = reader.compactList((): Member => {
    // What is left out: the instance, the rack, the epoch, the pattern of topics, and the assignment that is to come.
    const [memberId, , , , clientId, host] = [text(), text(), text(), reader.int32(), text(), text()] as const
    const [topics, , holds] = [reader.compactValues(text), text(), assignment(), assignment()] as const
    return { memberId, clientId, host, topics: [...new Set([...topics, ...holds.map(({ topic }) => topic)])], holds }
  })
  return { state, isOfConsumers: true, members }
}

function placesIn(topic: string, partitions: number[]): TopicPartition[] {
  return partitions.map((partition) => ({ topic, partition }))
}
