import { ConsumerHealth } from '../../health/consumer-health'
import type { Work } from '../../health/position'
import type { ConsumedRecord, KafkaRecord, TopicPartition } from '../../../payloads/record'
import type { LiveSettings } from '../../settings'
import type { Commit } from '../../commit'
import type { Operation } from '../../operation'
import { startProcessBatch } from '../../batch-handling'
import { startProcessRecord } from '../../record-handling'
import { invoke } from '../../../support/call'
import type { Call, Method } from '../../../support/call'
import { performance } from '../../../support/globals'
import { reportFailure } from '../../../support/report'
import { shallowCopy } from '../../../support/shallow-copy'
import { isObject } from '../../../support/values'
import type { Maker } from '../adapter'
import { commit } from '../shared/commit'
import { settingsFor } from '../shared/handlers'
import { intercept } from '../shared/intercept'
import type { Wrapping } from '../shared/intercept'
import { closeAndFlush, runInside } from '../shared/run'
import { offerStatus } from '../shared/status'
import type { ConsumerWatch, Dialect } from './dialect'
import { awaitingReply } from './nestjs'
import { detectOfficial } from './official'
import { consumedBatch, consumedRecord } from './records'
import type { KafkajsBatch } from './records'

interface ConsumerState {
  readonly health: ConsumerHealth
  readonly watch: ConsumerWatch
}

/** A consumer, as its handlers see it. */
interface Delivering {
  readonly health: ConsumerHealth
  readonly takesHeartbeats: boolean
}

interface BatchPayload extends Pick<KafkaRecord, 'heartbeat'> {
  batch: KafkajsBatch
  resolveOffset?(offset: string, ...more: unknown[]): unknown
}

export function wrapConsumer(wrapping: Wrapping, dialect: Dialect, maker: Maker | undefined): object {
  const { client, settings } = wrapping
  const health =
    (wrapping.state as ConsumerState | undefined)?.health ??
    new ConsumerHealth(settings, () => dialect.toleranceOf(client, maker))
  const watch = (wrapping.state as ConsumerState | undefined)?.watch ?? dialect.watch(client, health, maker)
  const delivering = { health, takesHeartbeats: dialect.takesHeartbeats }
  offerStatus(client, health)
  detectOfficial(client, 'run')

  function run(call: Call): unknown {
    if (!isObject(call.args[0])) return invoke(call)
    const config = shallowCopy(call.args[0])
    const { eachMessage, eachBatch, eachBatchAutoResolve } = config
    if (typeof eachMessage === 'function')
      config.eachMessage = traceEachMessage(settings, eachMessage as Method, delivering)
    if (typeof eachBatch === 'function')
      config.eachBatch = traceEachBatch(settings, eachBatch as Method, delivering, eachBatchAutoResolve !== false)
    dialect.learn?.(client, settings.identity)
    health.settings = settings
    health.start(watch.running?.() ? 'starting' : 'running', () => watch.lagSource())
    return invoke({ ...call, args: call.args.with(0, config) })
  }

  return intercept(
    { ...wrapping, state: { health, watch } },
    {
      run,
      subscribe(call) {
        watch.subscribed?.(call.args[0])
        return invoke(call)
      },
      seek(call) {
        const result = invoke(call)
        const request = call.args[0] as TopicPartition & { offset: unknown }
        if (isObject(request)) health.progress.of(request).move(Number(request.offset))
        return result
      },
      stop(call) {
        health.state = 'stopped'
        return invoke(call)
      },
      commitOffsets: (call) => commit(settings, () => ({ offsets: call.args[0] ?? [] }) as Commit, call),
      disconnect(call) {
        health.disconnect()
        return closeAndFlush(settings, call)
      },
    },
  )
}

export function traceEachMessage(
  consumer: LiveSettings,
  handler: Method,
  delivering?: Delivering,
): (record: KafkaRecord) => unknown {
  const settings = settingsFor(handler, consumer)
  return traceHandler(consumer, handler, (payload: KafkaRecord) => {
    const record = consumedRecord(payload)
    if (delivering === undefined) return startProcessRecord(settings, record)
    const { health, takesHeartbeats } = delivering
    health.handOut(health.progress.of(record), Number(record.offset), record.timestamp)
    const processing = startProcessRecord(settings, record, undefined, health.uncounted)
    processing.work[0]!.returns = 'on-failure'
    if (takesHeartbeats) followHeartbeats(payload, health, processing.work[0]!)
    return awaitingReply(processing, record.headers)
  })
}

function traceEachBatch(
  settings: LiveSettings,
  handler: Method,
  { health, takesHeartbeats }: Delivering,
  resolvesItself: boolean,
): Method {
  return traceHandler(settings, handler, (payload: BatchPayload) => {
    const { batch } = payload
    const { topic, partition } = batch
    const records = consumedBatch(batch)
    const place = health.progress.of(batch)
    for (const record of records) health.handOut(place, Number(record.offset), record.timestamp)
    // The batch may end with a transaction's marker, which the client passes along with the last record.
    place.pass(Number(batch.lastOffset?.()) + 1)
    const processing = startProcessBatch(settings, records, undefined, { topic, partition, receipt: health.uncounted })
    const [work] = processing.work
    if (work !== undefined) {
      work.returns = resolvesItself ? 'on-failure' : 'always'
      followResolves(payload, work, records)
      if (takesHeartbeats) followHeartbeats(payload, health, work)
    }
    return processing
  })
}

/** On the payload itself, which the client made for this one call and goes on to change. */
function followResolves(payload: BatchPayload, work: Work, records: readonly ConsumedRecord[]): void {
  const { resolveOffset } = payload
  if (typeof resolveOffset !== 'function') return
  let index = 0
  Reflect.set(payload, 'resolveOffset', (offset: string, ...more: unknown[]) => {
    const result = resolveOffset.call(payload, offset, ...more)
    while (index < records.length && Number(records[index]!.offset) <= Number(offset)) index++
    work.first = index < records.length ? Number(records[index]!.offset) : work.last + 1
    work.timestamp = records[index]?.timestamp ?? null
    return result
  })
}

/** The client's own event cannot tell which of several handlers is alive. A batch's heartbeat counts for its records. */
function followHeartbeats(
  payload: Pick<KafkaRecord, 'heartbeat'>,
  { progress }: ConsumerHealth,
  { place }: Work,
): void {
  const { heartbeat } = payload
  if (typeof heartbeat !== 'function') return
  Reflect.set(payload, 'heartbeat', () => {
    for (const work of progress.open) if (work.place === place) work.heartbeatAt = performance.now()
    return heartbeat.call(payload)
  })
}

function traceHandler<Payload>(
  settings: LiveSettings,
  handler: Method,
  start: (payload: Payload) => Operation,
): (payload: Payload) => unknown {
  return function (this: unknown, ...args: [Payload]): unknown {
    const call = { method: handler, self: this, args }
    if (settings.isOff) return invoke(call)
    let operation: Operation
    try {
      operation = start(args[0])
    } catch (error) {
      reportFailure("reading the client's payload", error)
      return invoke(call)
    }
    return runInside(operation, call)
  }
}
