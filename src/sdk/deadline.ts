/** Waits for `work`, but no longer than `millis`, and keeps the process alive meanwhile. True when it settled in time. */
export function within(millis: number, work: Promise<unknown>): Promise<boolean> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, millis, false)
    const settled = (): void => {
      clearTimeout(timer)
      resolve(true)
    }
    work.then(settled, settled)
  })
}

const TICKS = 8

/**
 * Calls `expire` once the event loop has been turning for about `millis`. Gives the function that cancels it.
 * A plain timer would fire straight after a long stretch of handlers, before the answer that is waiting has been read.
 */
export function afterRunningFor(millis: number, expire: () => void): () => void {
  let left = TICKS
  const timer = setInterval(() => {
    if (--left > 0) return
    clearInterval(timer)
    expire()
  }, millis / TICKS).unref()
  return () => clearInterval(timer)
}
