// The flushes that nobody asked for: when a client disconnects, and when the process ends. All share one short budget.
import type { ProxyTracerProvider } from '@opentelemetry/api'
import { trace } from '../support/otel-api'
import { reportFailure } from '../support/report'
import { processDefaults } from '../tracing/process-defaults'
import { within } from './deadline'
import { sendAndWait } from './export/last-send'
import type { LastRequest } from './export/last-send'
import { sizeOf } from './export/post'
import type { ExportQueue } from './export/queue'

/** Under the two seconds that are promised, with room for a late timer. */
const BUDGET_MILLIS = 1800
/** A request that was under way may have held the process for the rest. */
const LAST_SEND_MILLIS = 1500
/** Starting a thread takes about this long. */
const LEAST_MILLIS = 100
/** What one thread is handed at a time. */
const LAST_SEND_BYTES = 16 * 1024 * 1024

export interface Exporter {
  readonly queue: Pick<ExportQueue<unknown>, 'flush' | 'lastRequests' | 'isEmpty' | 'isWorthWaitingFor'>
  readonly unsentSpans: number
  /** Moves what the exporter has gathered into its queue. */
  seal(): void | Promise<void>
  /** Gives up on what is left, and says so. `when` completes "still unsent". */
  abandon(when: string): void
}

const exporters = new Set<Exporter>()
/** The time spent waiting since anything last got through. */
let spentMillis = 0
let isExiting = false
let isInLastSend = false

export function flushAtExit(exporter: Exporter): void {
  if (exporters.size === 0) process.on('exit', () => ((isExiting = true), flushNow()))
  exporters.add(exporter)
  processDefaults.exportNow = exportNow
}

/** Lets the wrappers flush at a disconnect and for a stuck record, also where the SDK is the application's. */
export function offerFlushes(): void {
  processDefaults.afterDisconnect = flushAfterDisconnect
  processDefaults.exportNow = exportNow
}

function exportNow(): void {
  // After the caller's loop, so that many stuck records share a request.
  queueMicrotask(sealSpans)
  void flushProviderOfApplication()
}

function sealSpans(): void {
  for (const exporter of exporters) if (exporter.unsentSpans > 0) void exporter.seal()
}

export function noteSuccess(): void {
  if (!isExiting) spentMillis = 0
}

/** `onChange` is called when spans have come to wait, and when none is left. */
export const unsentWatch: { onChange?: (hasUnsent: boolean) => Promise<void> | undefined } = {}

export function noteUnsent(): Promise<void> | undefined {
  const hasUnsent = [...exporters].some(({ unsentSpans }) => unsentSpans > 0)
  // A span may end in a listener for `exit` that comes after ours.
  if (isExiting && hasUnsent && !isInLastSend) return void flushNow()
  return unsentWatch.onChange?.(hasUnsent)
}

/** Lets the exporters that collect asynchronously fill their queues. */
export async function sealAll(): Promise<void> {
  await within(LEAST_MILLIS, Promise.all([...exporters].map(async (exporter) => exporter.seal())))
}

/** Sends what is left and waits for it, with no turn of the event loop. */
export function flushNow(): void {
  const startedAt = Date.now()
  const deadline = startedAt + Math.min(LAST_SEND_MILLIS, BUDGET_MILLIS - spentMillis)
  isInLastSend = true
  try {
    sealSpans()
    while (deadline - Date.now() >= LEAST_MILLIS) {
      const requests = lastRequests()
      if (requests.length === 0 || !sendAndWait(requests, deadline - Date.now())) break
      if ([...exporters].some(({ queue }) => !queue.isEmpty && !queue.isWorthWaitingFor)) break
    }
  } catch (error) {
    reportFailure('the last export', error)
  }
  spentMillis += Date.now() - startedAt
  for (const exporter of exporters) exporter.abandon('at exit')
  isInLastSend = false
}

function lastRequests(): LastRequest[] {
  const requests = []
  let bytes = 0
  for (const { queue } of exporters) {
    for (const request of queue.lastRequests()) {
      requests.push(request)
      if ((bytes += sizeOf(request.body)) >= LAST_SEND_BYTES) return requests
    }
  }
  return requests
}

/** People call `process.exit()` straight after `disconnect()`, or are killed. The application's own SDK is flushed too. */
async function flushAfterDisconnect(): Promise<void> {
  const [startedAt, spentBefore] = [Date.now(), spentMillis]
  const millis = BUDGET_MILLIS - spentBefore
  const applicationFlush = flushProviderOfApplication()
  if (millis < LEAST_MILLIS) return
  const flushes = [...exporters].map(async (exporter) => {
    if (!exporter.queue.isWorthWaitingFor) return false
    await exporter.seal()
    return exporter.queue.flush(millis, true)
  })
  const results = await Promise.all([...flushes, applicationFlush === undefined || within(millis, applicationFlush)])
  if (results.includes(false)) spentMillis = Math.max(spentMillis, spentBefore + Date.now() - startedAt)
  else await noteUnsent()
}

let isUnasked = false
let running: Promise<unknown> | undefined
let next: Promise<unknown> | undefined

export function isFlushingUnasked(): boolean {
  return isUnasked
}

/** One flush runs at a time, and all who ask meanwhile share the next: a stock exporter drops its 31st request. */
function flushProviderOfApplication(): Promise<unknown> | undefined {
  const global = trace.getTracerProvider() as Partial<ProxyTracerProvider>
  const provider = (global.getDelegate?.() ?? global) as { forceFlush?(): Promise<void> }
  if (provider === processDefaults.ownProvider || provider.forceFlush === undefined) return undefined
  if (running !== undefined) return (next ??= running.then(() => ((next = undefined), flushProviderOfApplication())))
  const startedAt = Date.now()
  isUnasked = true
  const flushed = (async () => provider.forceFlush!())()
  isUnasked = false
  return (running = flushed
    .then(() => Date.now() - startedAt < BUDGET_MILLIS && exporters.size === 0 && noteSuccess())
    .catch(() => {})
    .finally(() => (running = undefined)))
}
