// Gets the last spans out when a process ends, and says how many it could not.
import { within } from './deadline'

/** Under the two seconds that are promised, with room for a late timer. */
export const EXIT_FLUSH_MILLIS = 1800

export interface Exporting {
  /** Sends what it has, and resolves when that has been answered. Undefined when there is nothing to send. */
  flush(isRepeat: boolean): Promise<unknown> | undefined
  /** Gives up on what is left, and says so. `when` completes "still unsent". */
  abandon(when: string): void
}

const exporters = new Set<Exporting>()
let isFlushing = false

/** Gives the function that ends the watch. */
export function flushAtExit(exporter: Exporting): () => void {
  if (exporters.size === 0) process.on('beforeExit', onLoopEmpty).on('exit', abandonAll)
  exporters.add(exporter)
  return () => {
    exporters.delete(exporter)
    if (exporters.size === 0) process.off('beforeExit', onLoopEmpty).off('exit', abandonAll)
  }
}

export function flushAll(isRepeat = false): Promise<unknown> | undefined {
  const flushes = [...exporters].flatMap((exporter) => exporter.flush(isRepeat) ?? [])
  return flushes.length === 0 ? undefined : Promise.all(flushes)
}

export function abandonAll(): void {
  for (const exporter of exporters) exporter.abandon('at exit')
}

/** A flush turns the loop again, so Node calls this once more after it. */
function onLoopEmpty(): void {
  const flushed = flushAll(isFlushing)
  isFlushing = flushed !== undefined
  if (flushed === undefined) return
  void within(EXIT_FLUSH_MILLIS, flushed).then((inTime) => inTime || abandonAll())
}
