export interface Clock {
  now(): number
  /** Gives the function that cancels the timer. Only with `holdsProcess` does the timer keep the process alive. */
  after(millis: number, run: () => void, holdsProcess?: boolean): () => void
}

export const SYSTEM_CLOCK: Clock = {
  now: () => Date.now(),
  after(millis, run, holdsProcess) {
    const timer = setTimeout(run, millis)
    if (!holdsProcess) timer.unref()
    return () => clearTimeout(timer)
  },
}

/** Waits for `work`, but no longer than `millis`, and keeps the process alive meanwhile. True when it settled in time. */
export function within(millis: number, work: Promise<unknown>): Promise<boolean> {
  return new Promise((resolve) => {
    const cancel = SYSTEM_CLOCK.after(millis, () => resolve(false), true)
    const settled = (): void => (cancel(), resolve(true))
    work.then(settled, settled)
  })
}

const TICKS = 8

/**
 * Calls `expire` once the event loop has been turning for about `millis`. Gives the function that cancels it.
 * A plain timer would fire straight after a long stretch of handlers, before the answer that is waiting has been read.
 */
export function afterRunningFor(millis: number, expire: () => void, clock = SYSTEM_CLOCK): () => void {
  let left = TICKS
  let cancel = clock.after(millis / TICKS, tick)
  function tick(): void {
    if (--left > 0) cancel = clock.after(millis / TICKS, tick)
    else expire()
  }
  return () => cancel()
}
