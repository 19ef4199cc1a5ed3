import type { EventEmitter } from 'node:events'
import type { RdkafkaMessage } from '../../model/record'
import type { LiveSettings } from '../../model/settings'
import type { Commit } from '../../operations/commit'
import { countConsumerEvent } from '../../health/consumer-health'
import type { TopicPartition } from '../../health/consumer-health'
import { invoke } from '../../support/call'
import type { Call, Method } from '../../support/call'
import { isObject } from '../../support/values'
import { commit } from '../shared/commit'
import { interceptInPlace } from '../shared/in-place'
import type { InPlaceAdapter } from '../shared/in-place'
import { MessageConsumer, startBatch } from '../shared/message-consumer'
import type { SharedOperation } from '../shared/message-consumer'
import { startListening, traceMessageStream } from '../shared/message-stream'
import { closeAndFlush, runInside } from '../shared/run'
import { rdkafkaLagSource } from './lag-source'
import type { RdkafkaConsumer } from './lag-source'
import { isRdkafkaMessage, rdkafkaIdentity, rdkafkaRecord } from './records'

type Client = RdkafkaConsumer & EventEmitter

const ASSIGN_PARTITIONS = -175

/** The read stream of each consumer that has one. */
const streams = new WeakMap<object, { readableLength: number }>()
const installed = new WeakMap<object, TracingConsumer>()

export const rdkafkaConsumer: InPlaceAdapter = {
  accepts: (given) => 'consume' in consumerOf(given) && 'commitMessage' in consumerOf(given),
  targetOf(given) {
    const client = consumerOf(given)
    if (client !== given) streams.set(client, given as never)
    installed.get(client)?.followStream()
    return client
  },
  identityOf: rdkafkaIdentity,
  install: (client, settings) => void installed.set(client, new TracingConsumer(client as Client, settings)),
}

function consumerOf(given: object): object {
  return 'read' in given && 'consumer' in given && isObject(given.consumer) ? given.consumer : given
}

class TracingConsumer {
  private readonly consumer: MessageConsumer
  /** Set while `consume(callback)` flows. The client emits each message and then calls back, and both share one span. */
  private hasCallback = false
  private emitted: SharedOperation | undefined

  constructor(
    private readonly client: Client,
    private readonly settings: LiveSettings,
  ) {
    this.consumer = new MessageConsumer(settings)
    const commitOffsets = (call: Call): unknown => commit(settings, () => ({ offsets: offsetsIn(call.args[0]) }), call)
    const commitMessage = (call: Call): unknown =>
      commit(settings, () => ({ offsets: offsetsIn(call.args[0], 1) }), call)
    interceptInPlace(client, {
      consume: (call) => this.consume(call),
      emit: (call) => this.emit(call),
      commit: commitOffsets,
      commitSync: commitOffsets,
      commitMessage,
      commitMessageSync: commitMessage,
      seek: (call) => {
        const result = invoke(call)
        this.consumer.monitor?.movedTo(call.args[0] as TopicPartition, undefined)
        return result
      },
      disconnect: (call) => {
        this.consumer.stopWatching()
        return typeof call.args.at(-1) === 'function' ? closeAndFlush(settings, call) : invoke(call)
      },
    })
    this.followStream()
  }

  followStream(): void {
    const stream = streams.get(this.client)
    if (stream !== undefined)
      traceMessageStream(stream, this.consumer, (chunk) => (isRdkafkaMessage(chunk) ? rdkafkaRecord(chunk) : undefined))
  }

  private consume(call: Call): unknown {
    const { client, consumer } = this
    const stream = streams.get(client)
    consumer.watchLag(() =>
      rdkafkaLagSource(
        () => client,
        () => (stream?.readableLength ?? 0) > 0,
      ),
    )
    const callback = call.args.at(-1)
    const isFlowing = typeof call.args[0] !== 'number'
    this.hasCallback = isFlowing && typeof callback === 'function'
    // A read stream's callback only fills its buffer.
    if (typeof callback !== 'function' || stream !== undefined) return invoke(call)
    const handle = (called: Call): unknown => (isFlowing ? this.callWithMessage(called) : this.callWithBatch(called))
    function settings(this: unknown, ...args: unknown[]): unknown {
      return handle({ method: callback as Method, self: this, args })
    }
    return invoke({ ...call, args: call.args.with(-1, settings) })
  }

  private callWithMessage(call: Call): unknown {
    const shared = this.emitted
    this.emitted = undefined
    try {
      return shared === undefined ? invoke(call) : shared.run(call)
    } finally {
      shared?.release()
    }
  }

  private callWithBatch(call: Call): unknown {
    const [, messages] = call.args
    if (this.settings.isOff || !Array.isArray(messages) || messages.length === 0) return invoke(call)
    return runInside(startBatch(this.settings, messages.map(rdkafkaRecord)), call)
  }

  private emit(call: Call): unknown {
    const { client, consumer, settings } = this
    const [event, first] = call.args
    if (event === 'rebalance' && isObject(first))
      countConsumerEvent(settings, first.code === ASSIGN_PARTITIONS ? 'join' : 'rebalance')
    if (event !== 'data' || settings.isOff || streams.has(client) || !isObject(first) || !isRdkafkaMessage(first))
      return invoke(call)
    consumer.handOut(first)
    const listeners = client.rawListeners('data') as Method[]
    if (listeners.length === 0 && !this.hasCallback) return invoke(call)
    this.emitted?.release()
    this.emitted = undefined
    const shared = startListening(consumer, rdkafkaRecord(first), listeners)
    try {
      shared.emit(client, listeners, call.args.slice(1))
      if (this.hasCallback) this.emitted = shared
    } finally {
      if (this.emitted === undefined) shared.release()
    }
    return listeners.length > 0
  }
}

/** Of one position, a list of them, or none, which commits whatever is due. A message's own offset is one short. */
export function offsetsIn(given: unknown, plus = 0): Commit['offsets'] {
  const positions = [given ?? []].flat() as RdkafkaMessage[]
  return positions.map(({ topic, partition, offset }) => ({ topic, partition, offset: String(offset + plus) }))
}
