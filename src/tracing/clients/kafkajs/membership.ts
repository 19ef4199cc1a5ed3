// What the calls and events of a kafkajs consumer tell about its place in the group.
import type { ConsumerConfig, ConsumerEndBatchProcessEvent, ConsumerGroupJoinEvent, Kafka } from 'kafkajs'
import type { ConsumerHealth } from '../../health/consumer-health'
import type { LagSource } from '../../health/lag-monitor'
import type { TopicPartition } from '../../../payloads/record'
import { warnOnce } from '../../../support/report'
import { isObject } from '../../../support/values'
import type { Creation } from '../adapter'
import type { ConsumerWatch } from './dialect'
import { listen } from './identity'
import type { Membership } from './lag-source'

export function sessionTimeoutOf(creation: Creation | undefined): number {
  return (creation?.config as Partial<ConsumerConfig> | undefined)?.sessionTimeout ?? 30_000
}

export class KafkajsWatch implements ConsumerWatch, Membership {
  memberId: string | undefined = undefined
  assigned: TopicPartition[] = []
  isConnected = true
  joins = 0
  private isInGroup = false
  private heardAt = 0
  private isListening = false
  private readonly fromBeginning: (string | RegExp)[] = []
  private readonly config: Partial<ConsumerConfig>

  constructor(
    private readonly consumer: object,
    private readonly health: ConsumerHealth,
    private readonly creation: Creation | undefined,
  ) {
    this.config = isObject(creation?.config) ? creation.config : {}
  }

  subscribed(request: unknown): void {
    if (isObject(request) && request.fromBeginning)
      this.fromBeginning.push(...([request.topics ?? request.topic].flat() as string[]))
  }

  running(): boolean {
    if (!this.isListening) this.listen()
    return (this.isListening = true)
  }

  lagSource(): LagSource | undefined {
    const { lag: isAsked } = this.health.client.options
    // The connection is borrowed from one more consumer, which a test's stand-in for Kafka must not be asked for.
    if (this.creation !== undefined && (isAsked || 'logger' in (this.creation.kafka as object))) {
      // Loaded late, since it brings Node's own modules, which some bundles cannot.
      const { kafkajsLagSource }: typeof import('./lag-source') = require('./lag-source')
      return kafkajsLagSource(this.creation.kafka as Kafka, this.config as ConsumerConfig, this)
    }
    if (isAsked)
      warnOnce(
        'lag source',
        () => "lag needs the consumer's connection traced, so it is not reported. Use traceKafka().",
      )
    return undefined
  }

  /** kafkajs sends no heartbeat while a handler runs. */
  isOut(): boolean {
    return !this.isInGroup || Date.now() - this.heardAt > sessionTimeoutOf(this.creation)
  }

  startsAtFirst({ topic }: TopicPartition): boolean {
    return this.fromBeginning.some((name) => (typeof name === 'string' ? name === topic : topic.search(name) >= 0))
  }

  private noteHeartbeat(): void {
    this.heardAt = Date.now()
    this.health.stuck.noteHeartbeat()
  }

  private listen(): void {
    const { consumer, health } = this
    listen(consumer, 'REBALANCING', () => health.noteEvent('rebalance'))
    listen(consumer, 'CRASH', ({ restart }) => health.noteCrash(restart === true))
    listen(consumer, 'HEARTBEAT', () => this.noteHeartbeat())
    listen(consumer, 'STOP', () => (this.isInGroup = false))
    listen(consumer, 'DISCONNECT', () => (this.isInGroup = this.isConnected = false))
    listen<ConsumerGroupJoinEvent['payload']>(consumer, 'GROUP_JOIN', ({ memberId, memberAssignment }) => {
      this.memberId = memberId
      this.assigned = Object.entries(memberAssignment ?? {}).flatMap(([topic, partitions]) =>
        partitions.map((partition) => ({ topic, partition })),
      )
      this.joins++
      this.isInGroup = this.isConnected = true
      // Another member may have moved any position.
      for (const place of this.assigned) health.client.partitions.of(place.topic, place.partition).position.move()
      if (health.state !== 'stopped') health.state = 'running'
      health.noteEvent('join')
      this.noteHeartbeat()
    })
    // A fetch of nothing but markers and aborted records calls no handler.
    listen<ConsumerEndBatchProcessEvent['payload']>(consumer, 'END_BATCH_PROCESS', (batch) => {
      if (batch.batchSize === 0)
        health.client.partitions.of(batch.topic, batch.partition).position.pass(Number(batch.lastOffset) + 1)
    })
  }
}
