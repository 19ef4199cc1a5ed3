import type { ExportResult } from '@opentelemetry/core'
import type { ReadableSpan, SpanExporter } from '@opentelemetry/sdk-trace-node'

const SUCCESS: ExportResult = { code: 0 }

/** Below the OTLP exporter's own limit of 30, past which it drops the request. */
const MAX_IN_FLIGHT = 16

/** Spans plus links. Keeps a request far below the 20 MiB that collectors accept. */
const MAX_REQUEST_WEIGHT = 8192

export interface ExportListener {
  started(spans: number): void
  failed(spans: number, error: unknown): void
}

/**
 * Lets several requests be under way at once. The batch processor waits for each answer before it sends again,
 * and a consumer that is catching up makes spans faster than that.
 */
export class PipelinedExporter implements SpanExporter {
  private readonly waiting: { spans: ReadableSpan[]; onStart?: () => void }[] = []
  private readonly inFlight = new Set<Promise<void>>()

  constructor(
    private readonly exporter: SpanExporter,
    private readonly listener: ExportListener,
  ) {}

  export(spans: ReadableSpan[], done: (result: ExportResult) => void): void {
    let request: ReadableSpan[] = []
    let weight = 0
    for (const span of spans) {
      if (weight >= MAX_REQUEST_WEIGHT) {
        this.waiting.push({ spans: request })
        request = []
        weight = 0
      }
      request.push(span)
      weight += 1 + span.links.length
    }
    this.waiting.push({ spans: request, onStart: () => done(SUCCESS) })
    this.pump()
  }

  async forceFlush(): Promise<void> {
    while (this.inFlight.size > 0) await Promise.all(this.inFlight)
  }

  async shutdown(): Promise<void> {
    await this.forceFlush()
    await this.exporter.shutdown()
  }

  private pump(): void {
    while (this.inFlight.size < MAX_IN_FLIGHT) {
      const next = this.waiting.shift()
      if (next === undefined) return
      this.start(next.spans)
      next.onStart?.()
    }
  }

  private start(spans: ReadableSpan[]): void {
    const count = spans.length
    this.listener.started(count)
    const request = exportOnce(this.exporter, spans).then(({ code, error }) => {
      if (code !== SUCCESS.code) this.listener.failed(count, error)
      this.inFlight.delete(request)
      this.pump()
    })
    this.inFlight.add(request)
  }
}

/** Apart from `start`, so that no closure keeps the spans alive once they are serialised. */
function exportOnce(exporter: SpanExporter, spans: ReadableSpan[]): Promise<{ code: number; error?: unknown }> {
  return new Promise((resolve) => {
    try {
      exporter.export(spans, resolve)
    } catch (error) {
      resolve({ code: 1, error })
    }
  })
}
