import type { ProxyTracerProvider } from '@opentelemetry/api'
import { within } from '../node/deadline'
import { EXIT_FLUSH_MILLIS, flushAll } from '../node/exit'
import { trace } from '../support/otel-api'
import { reportFailure } from '../support/report'

/** While it is set, a service that connects for each request does not wait for a dead collector at each. */
let isCollectorSlow = false

/** People call `process.exit()` straight after `disconnect()`. This also flushes an SDK of the application's own. */
export async function flushAfterDisconnect(): Promise<void> {
  try {
    const global = trace.getTracerProvider() as Partial<ProxyTracerProvider>
    const provider = (global.getDelegate?.() ?? global) as { forceFlush?(): Promise<void> }
    const startedAt = Date.now()
    const flushed = Promise.allSettled([flushAll(), provider.forceFlush?.()])
    void flushed.then(() => (isCollectorSlow = Date.now() - startedAt > EXIT_FLUSH_MILLIS))
    if (!isCollectorSlow) isCollectorSlow = !(await within(EXIT_FLUSH_MILLIS, flushed))
  } catch (error) {
    reportFailure('flushing after a disconnect', error)
  }
}
