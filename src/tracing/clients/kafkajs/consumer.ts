import type { KafkaRecord, TopicPartition } from '../../../payloads/record'
import { invoke } from '../../../support/call'
import type { Call, Method } from '../../../support/call'
import { performance } from '../../../support/globals'
import { reportFailure } from '../../../support/report'
import { shallowCopy } from '../../../support/shallow-copy'
import { isObject } from '../../../support/values'
import { BatchHandling } from '../../batch-handling'
import type { Commit } from '../../commit'
import { runInside } from '../../ending'
import type { Handling } from '../../handling'
import { ConsumerHealth } from '../../health/consumer-health'
import type { Partition } from '../../partition'
import { deliver } from '../../record-handling'
import type { TracedClient } from '../../traced-client'
import type { Creation } from '../adapter'
import { closeAndFlush } from '../shared/callbacks'
import { commit } from '../shared/commit'
import { optionsOfHandler } from '../shared/handler-options'
import { intercept } from '../shared/intercept'
import type { Wrapping } from '../shared/intercept'
import { healths } from '../shared/status'
import type { ConsumerWatch, Dialect } from './dialect'
import { asNestMessage } from './nestjs'
import { detectOfficial } from './official'
import { consumedBatch, KafkajsRecord } from './records'
import type { KafkajsBatch } from './records'

interface BatchPayload extends Pick<KafkaRecord, 'heartbeat'> {
  batch: KafkajsBatch
  resolveOffset?(offset: string, ...more: unknown[]): unknown
}

export function wrapConsumer(wrapping: Wrapping, dialect: Dialect, creation: Creation | undefined): object {
  const { client, traced } = wrapping
  const health = (traced.health ??= new ConsumerHealth(traced, () => dialect.toleranceOf(client, creation)))
  const watch = (wrapping.state as ConsumerWatch | undefined) ?? dialect.watch(client, health, creation)
  healths.set(client, health)
  detectOfficial(client, 'run')

  function run(call: Call): unknown {
    if (!isObject(call.args[0])) return invoke(call)
    const config = shallowCopy(call.args[0])
    const { eachMessage, eachBatch, eachBatchAutoResolve } = config
    if (typeof eachMessage === 'function')
      config.eachMessage = traceEachMessage(traced, eachMessage as Method, dialect.takesHeartbeats)
    if (typeof eachBatch === 'function')
      config.eachBatch = traceEachBatch(
        traced,
        eachBatch as Method,
        dialect.takesHeartbeats,
        eachBatchAutoResolve !== false,
      )
    dialect.learn?.(client, traced.identity)
    health.client = traced
    health.start(watch.running?.() ? 'starting' : 'running', () => watch.lagSource())
    return invoke({ ...call, args: call.args.with(0, config) })
  }

  return intercept(
    { ...wrapping, state: watch },
    {
      run,
      subscribe(call) {
        watch.subscribed?.(call.args[0])
        return invoke(call)
      },
      seek(call) {
        const result = invoke(call)
        const request = call.args[0] as TopicPartition & { offset: unknown }
        if (isObject(request))
          health.client.partitions.of(request.topic, request.partition).position.move(Number(request.offset))
        return result
      },
      stop(call) {
        health.state = 'stopped'
        return invoke(call)
      },
      commitOffsets: (call) => commit(traced, () => ({ offsets: call.args[0] ?? [] }) as Commit, call),
      disconnect(call) {
        health.disconnect()
        return closeAndFlush(traced, call)
      },
    },
  )
}

export function traceEachMessage(
  consumer: TracedClient,
  handler: Method,
  takesHeartbeats = false,
): (record: KafkaRecord) => unknown {
  const options = optionsOfHandler(handler)
  return traceHandler(consumer, handler, (payload: KafkaRecord) => {
    const { topic, partition, message } = payload
    const client = consumer.withOptions(options)
    const handling = deliver(client, new KafkajsRecord(topic, partition, message, payload))
    handling.comesAgain = 'on-failure'
    if (takesHeartbeats) followHeartbeats(payload, client.partitions.of(topic, partition))
    if (message.headers?.kafka_correlationId !== undefined) return asNestMessage(handling, message.headers)
    // The span starts now, so that the hooks see the message as it arrived.
    void handling.context
    return handling
  })
}

function traceEachBatch(
  consumer: TracedClient,
  handler: Method,
  takesHeartbeats: boolean,
  resolvesItself: boolean,
): Method {
  return traceHandler(consumer, handler, (payload: BatchPayload) => {
    const { batch, resolveOffset } = payload
    const partition = consumer.refresh().partitions.of(batch.topic, batch.partition)
    const records = consumedBatch(batch)
    for (const { offset, timestamp } of records) consumer.health!.handOut(partition, Number(offset), timestamp)
    // The batch may end with a transaction's marker, which the client passes along with the last record.
    partition.position.pass(Number(batch.lastOffset?.()) + 1)
    const handling = new BatchHandling(consumer, partition, records, { messages: batch.messages })
    handling.hold(records.length > 0 ? [partition] : [])
    handling.comesAgain = resolvesItself ? 'on-failure' : 'always'
    // On the payload itself, which the client made for this one call and goes on to change.
    if (typeof resolveOffset === 'function') {
      Reflect.set(payload, 'resolveOffset', (offset: string, ...more: unknown[]) => {
        const result = resolveOffset.call(payload, offset, ...more)
        handling.resolve(Number(offset))
        return result
      })
    }
    if (takesHeartbeats) followHeartbeats(payload, partition)
    return handling
  })
}

/** The client's own event cannot tell which of several handlers is alive. */
function followHeartbeats(payload: Pick<KafkaRecord, 'heartbeat'>, partition: Partition): void {
  const { heartbeat } = payload
  if (typeof heartbeat !== 'function') return
  Reflect.set(payload, 'heartbeat', () => {
    partition.heartbeatAt = performance.now()
    return heartbeat.call(payload)
  })
}

function traceHandler<Payload>(
  traced: TracedClient,
  handler: Method,
  start: (payload: Payload) => Pick<Handling, 'entry' | 'end'>,
): (payload: Payload) => unknown {
  return function (this: unknown, ...args: [Payload]): unknown {
    const call = { method: handler, self: this, args }
    if (traced.isOff) return invoke(call)
    let handling
    try {
      handling = start(args[0])
    } catch (error) {
      reportFailure("reading the client's payload", error)
      return invoke(call)
    }
    return runInside(handling, call)
  }
}
