import { SAMPLED_FLAG } from '../../tracing/headers/traceparent'
import { debug, integerVariable } from '../environment'
import { flushAtExit, isFlushingUnasked, sendIfExiting } from '../exit'
import type { Exporter } from '../exit'
import { quotable } from './answer'
import { flushMillis } from './destination'
import type { Destination } from './destination'
import type { Encoding, ExportedSpan } from './encoding'
import { JSON_ENCODING } from './json'
import { Losses } from './losses'
import { sizeOf } from './post'
import { PROTOBUF } from './protobuf'
import { ExportQueue } from './queue'
import { SpanBatchBuilder } from './span-batch'
import type { SpanBatch } from './span-batch'
import type { Answer } from './transport'

const MIB = 1024 * 1024
const BATCH_BYTES = MIB / 2
const MAX_REQUEST_BYTES = MIB - 1
/** A consumer that is catching up can make a hundred thousand spans between two turns of the event loop. */
const PACK_ABOVE_BYTES = 16 * MIB
const MAX_HELD_BYTES = 64 * MIB
/** The size before packing, which bounds the time that a burst of huge spans can take. */
const MAX_ENCODED_BYTES = 320 * MIB
/** With this many requests unanswered, more small ones would only wait behind them, so the open one fills instead. */
const BACKLOG_REQUESTS = 8

const QUEUE_FULL = 'the export queue is full. Sample less, or set createSpans: false on large sends.'

/** Exports spans over OTLP in bounded memory, and counts every span that it loses. */
export class OtlpSpanProcessor implements Exporter {
  readonly destination: Destination
  readonly queue: ExportQueue<SpanBatch>
  private readonly encoding: Encoding
  private readonly builder: SpanBatchBuilder
  private readonly maxQueuedSpans = integerVariable('OTEL_BSP_MAX_QUEUE_SIZE', 1) ?? Infinity
  private readonly maxBatchSpans = Math.min(
    integerVariable('OTEL_BSP_MAX_EXPORT_BATCH_SIZE', 1) ?? 4096,
    this.maxQueuedSpans,
  )
  private readonly delayMillis = integerVariable('OTEL_BSP_SCHEDULE_DELAY', 0) ?? 200
  private readonly losses = {
    overflow: new Losses(),
    failed: new Losses(),
    rejected: new Losses(),
    unfit: new Losses(),
    unsent: new Losses(),
  }
  private readonly queued = { requests: 0, spans: 0, bytes: 0, heldBytes: 0 }
  private timer: NodeJS.Timeout | undefined
  private stopped: Promise<void> | undefined

  constructor(given: Destination) {
    const timeoutMillis = Math.min(given.timeoutMillis, integerVariable('OTEL_BSP_EXPORT_TIMEOUT', 0) || Infinity)
    const destination = (this.destination = { ...given, timeoutMillis })
    const encoding = (this.encoding = destination.protocol === 'http/json' ? JSON_ENCODING : PROTOBUF)
    this.builder = new SpanBatchBuilder(encoding)
    this.queue = new ExportQueue(destination, {
      name: 'spans',
      bodyOf(batch) {
        const body = batch.body(encoding)
        if (sizeOf(body) > MAX_REQUEST_BYTES) throw new RangeError('a span and its resource are over 1 MiB')
        return body
      },
      readiness: (batch) => batch.resourcesDetected(),
      settle: (batch, answer) => this.settle(batch, answer),
    })
    debug(`spans go to ${destination.shown} over ${destination.protocol}`)
    // Also after shutdown(), to count the spans that end too late.
    flushAtExit(this)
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
    else this.timer ??= setTimeout(() => this.sealUnlessBehind(), this.delayMillis).unref()
    sendIfExiting()
  }

  /** Resolves when the spans so far have been answered, or else just inside the export timeout. Never rejects. */
  async forceFlush(): Promise<void> {
    // The flush at a disconnect has already flushed this queue, under a shorter limit.
    if (isFlushingUnasked()) return
    this.seal()
    await this.queue.flush(flushMillis(this.destination), false)
  }

  shutdown(): Promise<void> {
    return (this.stopped ??= this.forceFlush().then(() => this.abandon('at shutdown')))
  }

  /** Gives up on the spans that are still here, and reports every loss that has not been reported. */
  abandon(when: string): void {
    this.seal()
    const { unsentSpans: spans, queue } = this
    const why = `${queue.failure ? `${queue.failure.why}; ` : ''}still unsent ${when}`
    if (spans > 0) this.losses.unsent.add(spans, `cannot export to ${this.destination.shown} (${why}).`)
    for (const batch of queue.drop(true)) this.count(batch, -1)
    for (const losses of Object.values(this.losses)) losses.report()
  }

  seal(): void {
    clearTimeout(this.timer)
    this.timer = undefined
    if (this.builder.spans === 0) return
    const batch = this.builder.take()
    if (this.queued.heldBytes > PACK_ABOVE_BYTES) batch.pack()
    this.count(batch, 1)
    this.queue.add(batch)
  }

  private sealUnlessBehind(): void {
    if (this.queued.requests < BACKLOG_REQUESTS) this.seal()
    else this.timer?.refresh()
  }

  private settle(batch: SpanBatch, answer: Answer): SpanBatch[] {
    const { shown } = this.destination
    const halves = answer.status === 'too-large' && batch.spans > 1 ? batch.halves() : []
    for (const half of halves) this.count(half, 1)
    this.count(batch, -1)
    if (answer.status === 'accepted') this.noteRejection(batch, answer.body)
    else if (halves.length === 0)
      this.losses.failed.add(batch.spans, `cannot export to ${shown} (${answer.why}). The service carries on.`)
    return halves
  }

  private noteRejection({ spans }: SpanBatch, response: Uint8Array): void {
    try {
      const { rejectedSpans, errorMessage = '' } = this.encoding.rejection(response) ?? {}
      if (!(Number(rejectedSpans) > 0)) return
      const reason = JSON.stringify(quotable(String(errorMessage), this.destination.target))
      this.losses.rejected.add(
        Math.min(Number(rejectedSpans), spans),
        `${this.destination.shown} rejected them, saying ${reason}.`,
      )
    } catch {
      // Some collectors answer a success in words of their own.
    }
  }

  private count(batch: SpanBatch, sign: 1 | -1): void {
    this.queued.requests += sign
    this.queued.spans += sign * batch.spans
    this.queued.bytes += sign * batch.bytes
    this.queued.heldBytes += sign * batch.heldBytes
  }
}
