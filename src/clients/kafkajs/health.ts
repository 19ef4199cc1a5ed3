// Tells the lag monitor and the event counter what a consumer of the KafkaJS API does.
import type { Consumer, ConsumerConfig, EachBatchPayload, Kafka } from 'kafkajs'
import type { KafkaRecord } from '../../model/record'
import type { LiveSettings } from '../../model/settings'
import { countConsumerEvent, keyOf, LagMonitor } from '../../health/consumer-health'
import type { LagSource, TopicPartition } from '../../health/consumer-health'
import type { Method } from '../../support/call'
import { reportFailure, warnOnce } from '../../support/report'
import { isObject } from '../../support/values'
import { rdkafkaLagSource } from '../rdkafka/lag-source'
import type { RdkafkaConsumer } from '../rdkafka/lag-source'
import { endWith } from '../shared/run'
import { clusterOf } from '../../cluster/of-kafka'
import { eventsOf } from './identity'
import { KafkajsLagSource } from './lag-source'
import type { Membership } from './lag-source'

/** The Kafka that made a consumer, and the config that it was given. */
export interface Maker {
  kafka: unknown
  config: unknown
}

type ConfluentConsumer = Pick<Consumer, 'paused'> & { _getInternalClient(): RdkafkaConsumer | null }

const healths = new WeakMap<object, ConsumerHealth>()

/** Every wrapper of one consumer shares one. */
export function healthOf(client: object): ConsumerHealth {
  let health = healths.get(client)
  if (health === undefined) healths.set(client, (health = new ConsumerHealth(client as Consumer)))
  return health
}

class ConsumerHealth {
  maker: Maker | undefined
  private settings: LiveSettings | undefined
  private monitor: LagMonitor | undefined
  private readonly membership: Membership = { assigned: [], heardAt: 0, isConnected: true, fromBeginning: [] }
  /** By partition, how many records of kafkajs's current batch are finished. */
  private readonly finishedOfBatch = new Map<string, number>()

  constructor(private readonly client: Consumer) {}

  /** Takes the config of `run()`, a copy, and puts handlers in it that report their progress. */
  start(settings: LiveSettings, config: Record<string, unknown>): void {
    try {
      if (this.settings === undefined) this.listen()
      this.settings = settings
      const source = settings.options.lag && this.monitor === undefined ? this.source() : undefined
      if (source !== undefined) this.monitor = new LagMonitor(settings, source)
      const { monitor } = this
      const { eachMessage, eachBatch, eachBatchAutoResolve } = config
      if (monitor === undefined) return
      if (typeof eachMessage === 'function') config.eachMessage = this.followRecords(monitor, eachMessage as Method)
      if (typeof eachBatch === 'function')
        config.eachBatch = this.followBatches(monitor, eachBatch as Method, eachBatchAutoResolve !== false)
    } catch (error) {
      reportFailure('watching a consumer', error)
    }
  }

  subscribed(request: unknown): void {
    if (isObject(request) && request.fromBeginning) {
      this.membership.fromBeginning.push(...([request.topics ?? request.topic].flat() as string[]))
    }
  }

  sought(request: unknown): void {
    if (!isObject(request) || this.monitor === undefined) return
    const offset = Number(request.offset)
    this.finishedOfBatch.set(keyOf(request as never), -Infinity)
    this.monitor.movedTo(request as never, offset >= 0 ? offset : undefined)
  }

  stop(): void {
    this.monitor?.stop()
    this.monitor = undefined
    this.membership.assigned = []
  }

  private source(): LagSource | undefined {
    if ('_getInternalClient' in this.client) {
      const consumer = this.client as unknown as ConfluentConsumer
      const isPaused = (place: TopicPartition): boolean =>
        consumer.paused().some(({ topic, partitions }) => topic === place.topic && partitions.includes(place.partition))
      return rdkafkaLagSource(() => consumer._getInternalClient(), isPaused)
    }
    const config = this.maker?.config as ConsumerConfig
    const cluster = this.maker && clusterOf(this.maker.kafka as Kafka, config.readUncommitted)
    if (cluster !== undefined) return new KafkajsLagSource(cluster, config, this.membership)
    warnOnce(
      'lag source',
      () => "lag needs the consumer's connection settings, so it is not reported. Use traceKafka().",
    )
    return undefined
  }

  private listen(): void {
    const { client, membership } = this
    if (eventsOf(client)?.GROUP_JOIN === undefined) return
    const { events } = client
    client.on(events.REBALANCING, () => countConsumerEvent(this.settings!, 'rebalance'))
    client.on(events.CRASH, () => countConsumerEvent(this.settings!, 'crash'))
    client.on(events.HEARTBEAT, () => (membership.heardAt = Date.now()))
    client.on(events.DISCONNECT, () => (membership.isConnected = false))
    client.on(events.GROUP_JOIN, ({ payload: { memberId, memberAssignment } }) => {
      const assigned = Object.entries(memberAssignment ?? {}).flatMap(([topic, partitions]) =>
        partitions.map((partition) => ({ topic, partition })),
      )
      Object.assign(membership, { memberId, assigned, heardAt: Date.now(), isConnected: true })
      this.monitor?.reassigned(assigned)
      countConsumerEvent(this.settings!, 'join')
    })
    client.on(events.START_BATCH_PROCESS, ({ payload }) => this.monitor && this.finishedOfBatch.set(keyOf(payload), 0))
    // A batch's last offset may be that of a transaction's marker, or of an aborted record.
    client.on(events.END_BATCH_PROCESS, ({ payload }) => {
      if (this.monitor === undefined || this.finishedOfBatch.get(keyOf(payload))! < payload.batchSize) return
      this.monitor.passed(payload, Number(payload.lastOffset) + 1)
    })
  }

  private countFinished(place: TopicPartition, count: number): void {
    const key = keyOf(place)
    this.finishedOfBatch.set(key, (this.finishedOfBatch.get(key) ?? 0) + count)
  }

  private followRecords(monitor: LagMonitor, handler: Method): Method {
    const finish = (record: KafkaRecord, offset: number): void => {
      monitor.finished(record, offset + 1)
      this.countFinished(record, 1)
    }
    return function (this: unknown, ...args: [KafkaRecord]): unknown {
      const [record] = args
      const offset = Number(record.message.offset)
      monitor.delivered(record, offset, offset, timestampOf(record.message))
      return whileRunning(monitor, handler, this, args, () => finish(record, offset))
    }
  }

  private followBatches(monitor: LagMonitor, handler: Method, resolvesItself: boolean): Method {
    const finish = ({ batch }: EachBatchPayload, offset: number): void => {
      const { messages } = batch
      const following = messages[Math.min(offset + 1 - Number(messages[0]?.offset), messages.length - 1)]
      const isLast = offset >= Number(messages.at(-1)?.offset)
      monitor.finished(batch, offset + 1, isLast ? undefined : following && timestampOf(following))
      if (isLast) this.countFinished(batch, messages.length)
    }
    return function (this: unknown, ...args: [EachBatchPayload]): unknown {
      const [payload] = args
      const { batch, resolveOffset } = payload
      const [first] = batch.messages
      const last = Number(batch.messages.at(-1)?.offset)
      if (first !== undefined) monitor.delivered(batch, Number(first.offset), last, timestampOf(first))
      // On the payload itself, which the client made for this one call and goes on to change.
      payload.resolveOffset = (...given) => {
        resolveOffset.apply(payload, given)
        finish(payload, Number(given[0]))
      }
      return whileRunning(monitor, handler, this, args, () => resolvesItself && finish(payload, last))
    }
  }
}

function whileRunning(
  monitor: LagMonitor,
  method: Method,
  self: unknown,
  args: unknown[],
  onSuccess: () => void,
): unknown {
  monitor.running++
  return endWith({ end: () => monitor.running-- }, { method, self, args }, onSuccess)
}

function timestampOf(message: { timestamp?: string }): number | null {
  return Number(message.timestamp) > 0 ? Number(message.timestamp) : null
}
