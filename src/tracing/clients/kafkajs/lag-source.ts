import type { ConsumerConfig, Kafka } from 'kafkajs'
import { Connection } from '../../../cluster/connection'
import { committedOffsets, describeGroup } from '../../../cluster/groups'
import { tryOffsets } from '../../../cluster/topics'
import type { LagSource } from '../../health/lag-monitor'
import { EARLIEST, keyOf, LATEST } from '../../../payloads/record'
import type { TopicPartition } from '../../../payloads/record'

/** What the consumer's calls and events have told. */
export interface Membership {
  readonly memberId: string | undefined
  readonly joins: number
  readonly assigned: TopicPartition[]
  /** After a crash that the consumer does not recover from, it has no connection, and neither may we. */
  readonly isConnected: boolean
  isOut(): boolean
  startsAtFirst(place: TopicPartition): boolean
}

const TIMEOUT_MS = 3000

/** Reads offsets over a connection of its own, since the consumer's is busy while a handler hangs. */
export function kafkajsLagSource(kafka: Kafka, config: ConsumerConfig, membership: Membership): LagSource {
  const { groupId, readUncommitted = false } = config
  const connection = new Connection(kafka, { timeoutMs: TIMEOUT_MS, takesMissingTopics: true })
  const { cluster } = connection
  /** Each close of a closed socket leaves a listener on it, until Node warns. */
  let isOpen = false

  /** kafkajs overwrites an offset that retention has passed as soon as it has joined. */
  let beforeJoin: Map<string, number> | undefined

  async function commitsOf(places: TopicPartition[]): Promise<Map<string, number>> {
    const commits = await committedOffsets(connection, groupId, places)
    return new Map(commits.map((commit) => [keyOf(commit), Number(commit.offset)]))
  }

  async function connect(): Promise<void> {
    isOpen = true
    // Not cut short, since a connection that opened afterwards would never be closed.
    if (!cluster.isConnected()) await connection.open(Infinity)
    for (const { topic } of membership.assigned) cluster.targetTopics.add(topic)
    await connection.bounded('find the leaders', cluster.refreshMetadata())
  }

  return {
    assigned: () => membership.assigned,
    isOut: () => membership.isOut(),
    startsAtFirst: (place) => membership.startsAtFirst(place),
    hasWaiting: () => false,
    async idle() {
      if (beforeJoin !== undefined || !membership.isConnected) return
      beforeJoin = new Map()
      beforeJoin = await connect().then(() => commitsOf([]))
    },
    async isReplaced() {
      await connect()
      const { members } = await describeGroup(connection, groupId)
      return members.length > 0 && !members.some(({ memberId }) => memberId === membership.memberId)
    },
    async offsets(places) {
      await connect()
      // Before the stable ends, so that what is written meanwhile does not pass for blocked.
      const highs = readUncommitted ? [] : await tryOffsets(connection, places, LATEST, true)
      const [starts, ends, committed] = await Promise.all([
        tryOffsets(connection, places, EARLIEST),
        tryOffsets(connection, places, LATEST, readUncommitted),
        commitsOf(places),
      ])
      return places.map((place, index) => {
        const answers = [starts[index]!, ends[index]!]
        const failure = answers.find((answer) => typeof answer !== 'bigint')
        if (failure !== undefined) return new Error(`${keyOf(place)}: ${failure.message}`)
        const [start, end] = answers.map(Number) as [number, number]
        const resumedAt = membership.joins === 1 ? beforeJoin?.get(keyOf(place)) : undefined
        return { start, end, high: Number(highs[index]) || end, committed: committed.get(keyOf(place)), resumedAt }
      })
    },
    async release(isLast) {
      if (!isOpen || (!isLast && membership.isConnected)) return
      isOpen = false
      await connection.close()
    },
  }
}
