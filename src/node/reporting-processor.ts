import { TraceFlags } from '@opentelemetry/api'
import type { ReadableSpan, SpanExporter, SpanProcessor } from '@opentelemetry/sdk-trace-node'
import { batching } from './environment'
import { Losses } from './losses'
import { PipelinedExporter } from './pipelined-exporter'
import type { Sdk } from './sdk'

const QUEUE_FULL =
  'the export queue is full. Raise OTEL_BSP_MAX_QUEUE_SIZE, sample less, or set createSpans: false on large sends.'

/** The SDK's batch processor, which drops spans without a word, with every loss put into words. */
export class ReportingProcessor implements SpanProcessor {
  private readonly batcher: SpanProcessor
  private readonly exporter: PipelinedExporter
  private readonly capacity: number
  private readonly overflow = new Losses()
  private readonly undelivered = new Losses()
  private queued = 0

  constructor(sdk: Sdk, exporter: SpanExporter, target: string) {
    const config = batching(sdk)
    this.capacity = config.maxQueueSize
    this.exporter = new PipelinedExporter(exporter, {
      started: (spans) => void (this.queued -= spans),
      failed: (spans, error) =>
        this.undelivered.add(spans, `cannot export to ${target} (${inWords(error)}). The service carries on.`),
    })
    this.batcher = new sdk.tracing.BatchSpanProcessor(this.exporter, config)
  }

  onStart(): void {}

  onEnd(span: ReadableSpan): void {
    if ((span.spanContext().traceFlags & TraceFlags.SAMPLED) === 0) return
    if (this.queued >= this.capacity) return this.overflow.add(1, QUEUE_FULL)
    this.queued++
    this.batcher.onEnd(span)
  }

  async forceFlush(): Promise<void> {
    await this.batcher.forceFlush()
    await this.exporter.forceFlush()
  }

  async shutdown(): Promise<void> {
    // It rejects when a batch has waited too long to start. The batch is still sent, or else reported.
    await this.batcher.shutdown().catch(() => this.exporter.shutdown())
    this.overflow.tell()
    this.undelivered.tell()
  }
}

function inWords(error: unknown): string {
  const { code, message } = (error ?? {}) as { code?: unknown; message?: string }
  if (typeof code === 'number') return `HTTP ${code} ${message}`
  return message || String(code ?? 'no reason given')
}
