// What brokers tell about topics: their ids, their leaders and their offsets.
import type { Admin, Broker } from 'kafkajs'
import { keyOf, LATEST } from '../payloads/record'
import type { TopicPartition } from '../payloads/record'
import { Buffer } from '../support/globals'
import { retriable } from './connection'
import type { Connection } from './connection'
import { compactText, lenient, NO_TAGS, sendCompact } from './wire'

const METADATA_WITH_IDS = { apiKey: 3, apiVersion: 10, apiName: 'Metadata' }
const NO_ID = Buffer.alloc(16)

/** In the form that Kafka's own tools print. Undefined from a broker older than 2.8, which has none. */
export function topicIdOf(connection: Connection, topic: string): Promise<string | undefined> {
  return connection.retrying(`find topic ${topic}`, async () => {
    const oneTopic = [2, ...NO_ID, ...compactText(topic), NO_TAGS]
    // Three times false: create no topic, and list no permissions of either kind.
    const reader = await sendCompact(await connection.anyBroker(), METADATA_WITH_IDS, [...oneTopic, 0, 0, 0, NO_TAGS])
    if (reader === undefined) return undefined
    const skipBroker = (): unknown => [reader.int32(), reader.compactText(), reader.int32(), reader.compactText()]
    // The throttle time, the brokers, the cluster's id, its controller, and the number of topics.
    void [reader.int32(), reader.compactList(skipBroker), reader.compactText(), reader.int32(), reader.varint()]
    const [errorCode, , id] = [reader.int16(), reader.compactText(), reader.bytes(16)] as const
    if (errorCode !== 0) throw retriable(`the broker answers with error ${errorCode}`)
    return id.equals(NO_ID) ? undefined : id.toString('base64url')
  })
}

/** The topics that the client may see, by name. */
export function allTopics(connection: Connection): Promise<string[]> {
  return connection.retrying('list the topics', async () => {
    const { topicMetadata } = await lenient(await connection.anyBroker(), true).metadata([])
    return topicMetadata.map(({ topic }) => topic).sort()
  })
}

export function groupByTopic<T extends TopicPartition>(items: readonly T[]): [string, T[]][] {
  return [...groupBy(items, ({ topic }) => topic)]
}

/** A partition with no leader is under -1. */
export function groupByLeader<T extends TopicPartition>(
  { cluster }: Connection,
  items: readonly T[],
): Map<number, T[]> {
  const leaders = new Map<string, Map<number, number>>()
  for (const [topic] of groupByTopic(items)) {
    leaders.set(
      topic,
      new Map(cluster.findTopicPartitionMetadata(topic).map(({ partitionId, leader }) => [partitionId, leader])),
    )
  }
  return groupBy(items, ({ topic, partition }) => leaders.get(topic)?.get(partition) ?? -1)
}

export function noLeader({ topic, partition }: TopicPartition): string {
  return `${topic}, partition ${partition} has no leader`
}

export async function leader({ cluster }: Connection, nodeId: number, of: readonly TopicPartition[]): Promise<Broker> {
  if (nodeId < 0) throw Object.assign(retriable(noLeader(of[0]!)), { name: 'NoLeaderError' })
  return cluster.findBroker({ nodeId: String(nodeId) })
}

/** The partitions whose leader answers. A leader that has just died is waited for, until it is replaced or dropped. */
export async function withLeaders<T extends TopicPartition>(
  connection: Connection,
  places: readonly T[],
  onLeaderless: (place: T) => void,
): Promise<T[]> {
  const leaderless = await connection.retrying(`list the offsets of topic ${places[0]?.topic}`, async () => {
    const answers = await tryOffsets(connection, places, LATEST)
    const failure = answers.find((answer) => typeof answer !== 'bigint' && answer.name !== 'NoLeaderError')
    if (failure !== undefined) throw failure
    return new Set(places.filter((_, index) => typeof answers[index] !== 'bigint'))
  })
  for (const place of leaderless) onLeaderless(place)
  return places.filter((place) => !leaderless.has(place))
}

const TOPIC_RESOURCE = 2

/** Undefined where the client may not see the topic's configuration. */
export function isCompacted(connection: Connection, topic: string): Promise<boolean | undefined> {
  const resources = [{ type: TOPIC_RESOURCE, name: topic, configNames: ['cleanup.policy'] }]
  return connection
    .retrying(`describe topic ${topic}`, async () => {
      const broker = (await connection.anyBroker()) as Broker & Pick<Admin, 'describeConfigs'>
      const described = await broker.describeConfigs({ resources, includeSynonyms: false })
      return described.resources[0]!.configEntries[0]!.configValue.includes('compact')
    })
    .catch(() => undefined)
}

/**
 * For each partition, the first offset whose time is `timestamp` or later, from the broker's time index; else -1.
 * `LATEST` gives the last stable offset, which an open transaction holds back, unless `uncommitted` is set.
 */
export function listOffsets(
  connection: Connection,
  partitions: readonly TopicPartition[],
  timestamp: number,
  uncommitted = false,
): Promise<bigint[]> {
  return connection.retrying(`list the offsets of topic ${partitions[0]?.topic}`, async () => {
    const offsets = await tryOffsets(connection, partitions, timestamp, uncommitted)
    for (const offset of offsets) if (typeof offset !== 'bigint') throw offset
    return offsets as bigint[]
  })
}

/** `listOffsets` with one try, in which a leader that fails costs its own partitions only. */
export async function tryOffsets(
  connection: Connection,
  partitions: readonly TopicPartition[],
  timestamp: number,
  uncommitted = false,
): Promise<(bigint | Error)[]> {
  const found = new Map<string, bigint | Error>()
  async function ask(nodeId: number, own: TopicPartition[]): Promise<void> {
    const topics = groupByTopic(own).map(([topic, some]) => ({
      topic,
      partitions: some.map(({ partition }) => ({ partition, timestamp })),
    }))
    const broker = (await leader(connection, nodeId, own)) as Broker & OffsetLister
    const { responses } = await broker.listOffsets({ isolationLevel: uncommitted ? 0 : 1, topics })
    for (const { topic, partitions: answers } of responses) {
      for (const { partition, offset } of answers) found.set(keyOf({ topic, partition }), BigInt(offset))
    }
  }
  const requests = [...groupByLeader(connection, partitions)].map(([nodeId, own]) =>
    connection
      .bounded(`list the offsets of topic ${own[0]!.topic}`, ask(nodeId, own))
      .catch((error: Error) => own.forEach((place) => found.set(keyOf(place), error))),
  )
  await Promise.all(requests)
  return partitions.map((place) => found.get(keyOf(place)) ?? retriable('not every partition has answered'))
}

interface OffsetLister {
  listOffsets(
    request: object,
  ): Promise<{ responses: { topic: string; partitions: { partition: number; offset: string }[] }[] }>
}

function groupBy<T, K>(items: readonly T[], keyOf: (item: T) => K): Map<K, T[]> {
  const groups = new Map<K, T[]>()
  for (const item of items) {
    const key = keyOf(item)
    if (!groups.get(key)?.push(item)) groups.set(key, [item])
  }
  return groups
}
