import type { Readable } from 'node:stream'
import { EARLIEST, LATEST } from '../../../payloads/record'
import type { TopicPartition } from '../../../payloads/record'
import { invoke } from '../../../support/call'
import type { Call, Method } from '../../../support/call'
import { isObject } from '../../../support/values'
import { runInside } from '../../ending'
import type { Failure } from '../../failure'
import type { Handling } from '../../handling'
import { ConsumerHealth } from '../../health/consumer-health'
import { handleBatch, handleRecord } from '../../record-owner'
import type { TracedClient } from '../../traced-client'
import { callingBack, closeAndFlush, inCallersContext } from '../shared/callbacks'
import { commit } from '../shared/commit'
import { interceptInPlace } from '../shared/in-place'
import { waitingIn } from '../shared/message-record'
import type { Message } from '../shared/message-record'
import { emitInside, handOut, listenInside, optionsOfListener, traceMessageStream } from '../shared/message-stream'
import { healths } from '../shared/status'
import { followAutocommit } from './autocommit'
import { CALLS_BACK, learnClusterId } from './identity'
import { maxPollIntervalOf, rdkafkaLagSource } from './lag-source'
import type { RdkafkaConsumer } from './lag-source'
import { offsetsIn, rdkafkaRecord } from './records'

const ASSIGN_PARTITIONS = -175
const NAMED_OFFSETS: Record<string, number> = { earliest: EARLIEST, beginning: EARLIEST, latest: LATEST, end: LATEST }

const tracings = new WeakMap<object, TracingConsumer>()

export function traceConsumer(client: RdkafkaConsumer, traced: TracedClient): void {
  tracings.set(client, new TracingConsumer(client, traced))
}

export function followReadStream(client: object, stream: Readable): void {
  tracings.get(client)?.follow(stream)
}

class TracingConsumer {
  private readonly health: ConsumerHealth
  private stream: Readable | undefined = undefined
  /** Set while `consume(callback)` flows. The client emits each message and then calls back, and both share one span. */
  private hasCallback = false
  private emitted: Handling | undefined = undefined

  constructor(
    private readonly client: RdkafkaConsumer,
    private readonly traced: TracedClient,
  ) {
    const health =
      (this.health =
      traced.health =
        new ConsumerHealth(traced, () => ({
          ms: maxPollIntervalOf(client),
          setting: 'max.poll.interval.ms',
          losesPlace: true,
        })))
    healths.set(client, health)
    followAutocommit(client, traced.identity, () => this.stream)
    const committing = (plus: number) => (call: Call) =>
      commit(traced, () => ({ offsets: offsetsIn(call.args[0], plus) }), call)
    const move = (call: Call): unknown => this.move(call)
    interceptInPlace(client, {
      ...callingBack(`${CALLS_BACK} committed commitCb`),
      consume: (call) => this.consume(call),
      emit: (call) => this.emit(call),
      commit: committing(0),
      commitSync: committing(0),
      commitMessage: committing(1),
      commitMessageSync: committing(1),
      seek: move,
      assign: move,
      incrementalAssign: move,
      disconnect(call) {
        health.disconnect()
        return typeof call.args.at(-1) === 'function' ? closeAndFlush(traced, call) : invoke(call)
      },
    })
  }

  follow(stream: Readable): void {
    this.stream = stream
    traceMessageStream(stream, this.health, rdkafkaRecord)
  }

  /** A place with no offset of its own starts at the group's. */
  private move(call: Call): unknown {
    const result = inCallersContext(call)
    for (const place of [call.args[0]].flat() as (TopicPartition & { offset?: unknown })[]) {
      const offset = typeof place.offset === 'string' ? NAMED_OFFSETS[place.offset] : (place.offset as number)
      this.health.client.partitions
        .of(place.topic, place.partition)
        .position.move(offset! >= EARLIEST ? offset : undefined)
    }
    return result
  }

  private consume(call: Call): unknown {
    const callback = call.args.at(-1)
    const isFlowing = typeof call.args[0] !== 'number'
    this.health.start('running', () =>
      rdkafkaLagSource(
        this.client,
        (place) => waitingIn(this.stream, place).length > 0,
        () => (this.stream?.readableLength ?? 0) > 0,
        isFlowing,
      ),
    )
    this.hasCallback = isFlowing && typeof callback === 'function'
    // A read stream's callback only fills its buffer.
    if (typeof callback !== 'function' || this.stream !== undefined) return invoke(call)
    const handle = (called: Call): unknown => (isFlowing ? this.callWithMessage(called) : this.callWithBatch(called))
    function traced(this: unknown, ...args: unknown[]): unknown {
      return handle({ method: callback as Method, self: this, args })
    }
    return (isFlowing ? invoke : inCallersContext)({ ...call, args: call.args.with(-1, traced) })
  }

  private callWithMessage(call: Call): unknown {
    const handling = this.emitted
    this.emitted = undefined
    try {
      return handling === undefined ? invoke(call) : listenInside(handling, call)
    } finally {
      handling?.end()
    }
  }

  private callWithBatch(call: Call): unknown {
    const [, messages] = call.args
    if (this.traced.isOff || !Array.isArray(messages) || messages.length === 0) return invoke(call)
    const records = messages.flatMap((message: object) => rdkafkaRecord(message) ?? [])
    const batch = handleBatch(this.traced.refresh(), records, { messages })
    const end = (failure?: Failure): unknown => (failure ? batch.end(failure) : batch.endWhenIdle())
    return runInside({ entry: batch.entry, end }, call)
  }

  private emit(call: Call): unknown {
    const { client, health, traced } = this
    const [event, first] = call.args
    if (event === 'ready') learnClusterId(client, traced.identity)
    if (event === 'rebalance' && isObject(first))
      health.noteEvent(first.code === ASSIGN_PARTITIONS ? 'join' : 'rebalance')
    const record = event === 'data' && !traced.isOff && !this.stream && isObject(first) && rdkafkaRecord(first)
    if (!record) return invoke(call)
    handOut(health, first as unknown as Message)
    if (client.listenerCount('data') === 0 && !this.hasCallback) return invoke(call)
    this.emitted?.end()
    this.emitted = undefined
    const handling = handleRecord(record, undefined, optionsOfListener(client))
    try {
      const hadListeners = emitInside(handling, client, call)
      if (this.hasCallback) this.emitted = handling
      return hadListeners
    } finally {
      if (this.emitted === undefined) handling.end()
    }
  }
}
