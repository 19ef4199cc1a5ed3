import { SAMPLED_FLAG } from '../../w3c/traceparent'
import { afterRunningFor, within } from '../deadline'
import { integerVariable } from '../environment'
import { BatchBuilder } from './batch'
import type { Batch } from './batch'
import type { Destination } from './destination'
import type { Encoding, ExportedSpan } from './encoding'
import { JSON_ENCODING } from './json'
import { Losses } from './losses'
import { PROTOBUF } from './protobuf'
import { createTransport } from './transport'
import type { Answer, Transport } from './transport'

const MIB = 1024 * 1024
const BATCH_BYTES = MIB / 2
const MAX_REQUEST_BYTES = MIB - 1
const MAX_IN_FLIGHT = 8
/** A consumer that is catching up can make a hundred thousand spans between two turns of the event loop. */
const PACK_ABOVE_BYTES = 16 * MIB
const MAX_HELD_BYTES = 64 * MIB
/** Before packing. It bounds the time that a burst of huge spans can take, as the one above bounds the memory. */
const MAX_ENCODED_BYTES = 320 * MIB

const QUEUE_FULL = 'the export queue is full. Sample less, or set createSpans: false on large sends.'

/** Exports spans over OTLP in bounded memory, and counts every span that it loses. */
export class OtlpSpanProcessor {
  private readonly encoding: Encoding
  private readonly transport: Transport
  private readonly builder: BatchBuilder
  private readonly maxQueuedSpans = integerVariable('OTEL_BSP_MAX_QUEUE_SIZE', 1) ?? Infinity
  private readonly maxBatchSpans = Math.min(
    integerVariable('OTEL_BSP_MAX_EXPORT_BATCH_SIZE', 1) ?? 4096,
    this.maxQueuedSpans,
  )
  private readonly delayMillis = integerVariable('OTEL_BSP_SCHEDULE_DELAY', 0) ?? 1000
  private readonly losses = {
    overflow: new Losses(),
    failed: new Losses(),
    rejected: new Losses(),
    unfit: new Losses(),
    unsent: new Losses(),
  }
  /** Every batch that is waiting or under way, with the memory that it was counted at and whoever awaits it. */
  private readonly unsettled = new Map<Batch, { heldBytes: number; waiters: (() => void)[] }>()
  private readonly waiting: Batch[] = []
  private readonly queued = { spans: 0, bytes: 0, heldBytes: 0 }
  private inFlight = 0
  private timer: NodeJS.Timeout | undefined
  private isPumpDue = false
  private stopped: Promise<void> | undefined

  constructor(private readonly destination: Destination) {
    this.encoding = destination.protocol === 'http/json' ? JSON_ENCODING : PROTOBUF
    this.transport = createTransport(destination, this.encoding)
    this.builder = new BatchBuilder(this.encoding)
  }

  get unsentSpans(): number {
    return this.queued.spans + this.builder.spans
  }

  onStart(): void {}

  onEnd(span: ExportedSpan): void {
    if ((span.spanContext().traceFlags & SAMPLED_FLAG) === 0) return
    const { builder, queued, losses } = this
    if (this.stopped !== undefined) return losses.unsent.add(1, 'they ended after shutdown().')
    if (this.unsentSpans >= this.maxQueuedSpans)
      return losses.overflow.add(1, `${QUEUE_FULL} Or raise OTEL_BSP_MAX_QUEUE_SIZE.`)
    if (queued.heldBytes >= MAX_HELD_BYTES || queued.bytes >= MAX_ENCODED_BYTES)
      return losses.overflow.add(1, QUEUE_FULL)
    try {
      builder.add(span)
    } catch (error) {
      return losses.unfit.add(1, `${(error as Error).message}.`)
    }
    if (builder.bytes >= BATCH_BYTES || builder.spans >= this.maxBatchSpans) this.seal()
    else this.timer ??= setTimeout(() => this.seal(), this.delayMillis).unref()
  }

  /** Resolves when the spans so far have been answered, or else just inside the export timeout. Never rejects. */
  async forceFlush(): Promise<void> {
    if (this.unsentSpans > 0) await within(flushMillis(this.destination), this.settled())
  }

  shutdown(): Promise<void> {
    return (this.stopped ??= this.forceFlush().then(() => this.abandon('at shutdown')))
  }

  /** Sends the spans so far, and resolves when they have been answered. It does not keep the process alive. */
  settled(): Promise<unknown> {
    this.seal()
    return Promise.all(
      [...this.unsettled.values()].map(({ waiters }) => new Promise<void>((resolve) => waiters.push(resolve))),
    )
  }

  /** Gives up on the spans that are still here, and reports every loss that has not been reported. */
  abandon(when: string): void {
    this.seal()
    const spans = this.unsentSpans
    if (spans > 0) this.losses.unsent.add(spans, `cannot export to ${this.destination.shown} (still unsent ${when}).`)
    this.waiting.length = 0
    for (const batch of this.unsettled.keys()) this.release(batch)
    this.transport.interrupt()
    for (const losses of Object.values(this.losses)) losses.report()
  }

  private seal(): void {
    clearTimeout(this.timer)
    this.timer = undefined
    if (this.builder.spans === 0) return
    const batch = this.builder.take()
    if (this.queued.heldBytes > PACK_ABOVE_BYTES) batch.pack()
    this.hold(batch, [])
    this.waiting.push(batch)
    // A request that started in the midst of a run of handlers would spend its time waiting for them.
    if (!this.isPumpDue) setImmediate(() => this.pump())
    this.isPumpDue = true
  }

  private pump(): void {
    this.isPumpDue = false
    while (this.inFlight < MAX_IN_FLIGHT && this.waiting.length > 0) {
      const batch = this.waiting.shift()!
      this.inFlight++
      void this.send(batch)
        .catch((error: Error): Answer => ({ status: 'failed', why: error.message }))
        .then((answer) => {
          this.inFlight--
          if (this.unsettled.has(batch)) this.settle(batch, answer)
          this.pump()
        })
    }
  }

  private async send(batch: Batch): Promise<Answer> {
    const detected = batch.resourcesDetected()
    // A detector that never answers must not hold the spans for ever.
    if (detected)
      await new Promise<unknown>((resolve) =>
        detected.then(afterRunningFor(5000, () => resolve(0))).then(resolve, resolve),
      )
    const body = batch.body(this.encoding)
    if (body.length > MAX_REQUEST_BYTES) return { status: 'too-large', why: 'a span and its resource are over 1 MiB' }
    return this.transport.send(body)
  }

  private settle(batch: Batch, answer: Answer): void {
    const { shown } = this.destination
    if (answer.status === 'too-large' && batch.spans > 1) {
      const halves = batch.halves()
      const waiters = this.unsettled.get(batch)!.waiters.splice(0)
      let left = halves.length
      for (const half of halves) this.hold(half, [() => --left === 0 && waiters.forEach((resolve) => resolve())])
      this.waiting.unshift(...halves)
    } else if (answer.status !== 'accepted') {
      this.losses.failed.add(batch.spans, `cannot export to ${shown} (${answer.why}). The service carries on.`)
    } else if (answer.rejectedSpans > 0) {
      const reason = JSON.stringify(answer.why.slice(0, 200))
      this.losses.rejected.add(Math.min(answer.rejectedSpans, batch.spans), `${shown} rejected them, saying ${reason}.`)
    }
    this.release(batch)
  }

  private hold(batch: Batch, waiters: (() => void)[]): void {
    const { heldBytes } = batch
    this.unsettled.set(batch, { heldBytes, waiters })
    this.queued.spans += batch.spans
    this.queued.bytes += batch.bytes
    this.queued.heldBytes += heldBytes
  }

  private release(batch: Batch): void {
    const { heldBytes, waiters } = this.unsettled.get(batch)!
    this.unsettled.delete(batch)
    this.queued.spans -= batch.spans
    this.queued.bytes -= batch.bytes
    this.queued.heldBytes -= heldBytes
    for (const resolve of waiters) resolve()
  }
}

/** A little under the timeout, so that a caller who allows just that much time is not cut off. */
export function flushMillis({ timeoutMillis }: Pick<Destination, 'timeoutMillis'>): number {
  return timeoutMillis - Math.min(250, timeoutMillis / 10)
}
