// The flushes that nobody asked for: when a client disconnects, and when the process ends.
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
/** Enough to write the last requests, which a slow collector takes although nobody waits for its answer. */
const WRITE_MILLIS = 300
/** A shorter wait is not worth starting. */
const LEAST_MILLIS = 100
/** What one thread is handed at a time. */
const LAST_SEND_BYTES = 16 * 1024 * 1024
const SIGNALS = ['SIGTERM', 'SIGINT', 'SIGHUP', 'SIGQUIT', 'SIGUSR2'] as const

export interface Exporter {
  readonly queue: Pick<ExportQueue<unknown>, 'flush' | 'lastRequests' | 'isEmpty' | 'isWorthWaitingFor'>
  readonly unsentSpans: number
  /** Moves what the exporter has gathered into its queue. */
  seal(): void | Promise<void>
  /** Gives up on what is left, and says so. `when` completes "still unsent". */
  abandon(when: string): void
}

const exporters = new Set<Exporter>()
/** The time spent waiting for our own exporters since anything last got through. */
let spentMillis = 0
/** How much longer disconnects may wait. An answer does not renew it, or a client for each request would wait each time. */
let allowedMillis = BUDGET_MILLIS
let renewedAt = -Infinity
/** The signals that had a listener from `process.on`, as opposed to `once`, at the last disconnect. */
let heldSignals: string[] = []
let isExiting = false
let isInLastSend = false

export function flushAtExit(exporter: Exporter): void {
  if (exporters.size === 0) process.on('exit', sendAtExit)
  exporters.add(exporter)
  processDefaults.exportNow = exportNow
}

/** Lets the wrappers flush at a disconnect and for a stuck record, also where the SDK is the application's. */
export function offerFlushes(): void {
  if (processDefaults.afterDisconnect === undefined) process.on('removeListener', prepareForSignal)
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

/** A span may end in a listener for `exit` that comes after ours. */
export function sendIfExiting(): void {
  if (isExiting && !isInLastSend) sendAtExit()
}

function sendAtExit(): void {
  if (!isExiting) spentMillis = Math.min(spentMillis, BUDGET_MILLIS - WRITE_MILLIS)
  isExiting = isInLastSend = true
  sendNow(LAST_SEND_MILLIS)
  for (const exporter of exporters) exporter.abandon('at exit')
  isInLastSend = false
}

/**
 * To die of a signal that it raises again, which skips `exit`, an application must lose its last listener for it.
 * One from `once` goes before the disconnects, which may then wait. One from `on` goes after them, just before the end.
 */
function prepareForSignal(event: string): void {
  if (!SIGNALS.includes(event as never) || process.listenerCount(event) > 0) return
  // Some libraries add and remove a listener for each child process.
  if (Date.now() - renewedAt > 60_000) [allowedMillis, renewedAt] = [BUDGET_MILLIS, Date.now()]
  if (heldSignals.includes(event)) allowedMillis -= sendNow(allowedMillis)
  heldSignals = heldSignals.filter((signal) => signal !== event)
}

/** Sends what is left and waits for it, with no turn of the event loop. Gives the time that it took. */
function sendNow(millis: number): number {
  const startedAt = Date.now()
  const deadline = startedAt + Math.min(millis, BUDGET_MILLIS - spentMillis)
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
  if ([...exporters].some(({ queue }) => !queue.isEmpty) || isExiting) spentMillis += Date.now() - startedAt
  return Date.now() - startedAt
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
  heldSignals = SIGNALS.filter((signal) => process.rawListeners(signal).some((listener) => !('listener' in listener)))
  const [startedAt, spentBefore, allowedBefore] = [Date.now(), spentMillis, allowedMillis]
  const millis = Math.min(allowedBefore, BUDGET_MILLIS - spentBefore)
  const applicationFlush = flushProviderOfApplication()
  if (millis < LEAST_MILLIS) return
  const flushes = [...exporters].map(async (exporter) => {
    if (!exporter.queue.isWorthWaitingFor) return false
    await exporter.seal()
    return exporter.queue.flush(millis, true)
  })
  const [results] = await Promise.all([Promise.all(flushes), applicationFlush && within(millis, applicationFlush)])
  if (results.includes(false)) spentMillis = Math.max(spentMillis, spentBefore + Date.now() - startedAt)
  // Disconnects that wait together spend the same time. A renewal that came meanwhile stands.
  if (renewedAt <= startedAt) allowedMillis = Math.min(allowedMillis, allowedBefore - (Date.now() - startedAt))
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
  isUnasked = true
  const flushed = (async () => provider.forceFlush!())()
  isUnasked = false
  return (running = flushed.catch(() => {}).finally(() => (running = undefined)))
}
