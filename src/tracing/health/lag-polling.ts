import { reportFailure, warn, warnOnce } from '../../support/report'
import { startTimer } from '../context'
import type { TracedClient } from '../traced-client'
import { reportLag } from './lag-gauges'
import type { LagMonitor } from './lag-monitor'

const DEFAULT_INTERVAL_MS = 10_000
/** A poll that takes longer than the interval and this is not waited for before its figures count as stale. */
const POLL_GRACE_MS = 5_000

/** Polls and reports until the result is called. Nothing here throws. */
export function pollLag(consumer: { client: TracedClient }, monitor: LagMonitor): () => void {
  const { lag } = consumer.client.options
  const intervalMs = (typeof lag === 'object' && lag.intervalMs) || DEFAULT_INTERVAL_MS
  let timer: NodeJS.Timeout | undefined
  let stopReporting: (() => void) | undefined
  let reportedTo: TracedClient['meters']
  let isStopped = false
  let isFailing = false
  /** Short until the consumer has joined, so that the group's offsets are read before it commits new ones. */
  let waitMs = 50

  function pollIn(ms: number): void {
    timer = startTimer(setTimeout, () => void poll(), ms)
  }

  async function poll(): Promise<void> {
    timer = undefined
    await measure().catch((error: unknown) => reportFailure('measuring lag', error))
    await release()
    waitMs = monitor.readings(0).length > 0 ? intervalMs : Math.min(intervalMs, waitMs * 1.1)
    if (!isStopped) pollIn(waitMs)
  }

  async function measure(): Promise<void> {
    const { client } = consumer
    if (client.isOff) return
    const { meters } = client.refresh()
    if (meters !== reportedTo) stopReporting = void stopReporting?.()
    reportedTo = meters
    if (meters === undefined)
      return lag
        ? warnOnce('lag metrics', () => 'the lag option has no effect without metrics. Set OTEL_METRICS_EXPORTER.')
        : undefined
    stopReporting ??= reportLag(meters.meter, () =>
      monitor.readings(Date.now()).map((reading) => ({ ...reading, group: client.known.groupId })),
    )
    const failure = await monitor.poll(Date.now, intervalMs + POLL_GRACE_MS)
    // Where nobody has asked for lag, `lag_unknown` alone says so.
    if (lag && failure !== undefined && !isFailing && !isStopped)
      warn(`lag is unknown where offsets cannot be read (${failure.message}).`)
    isFailing = failure !== undefined
  }

  async function release(): Promise<void> {
    const wasStopped = isStopped
    await monitor.source.release?.(isStopped).catch((error) => reportFailure('closing the connection for lag', error))
    if (isStopped !== wasStopped) await release()
  }

  pollIn(0)
  return () => {
    isStopped = true
    stopReporting?.()
    clearTimeout(timer)
    if (timer !== undefined) void release()
  }
}
