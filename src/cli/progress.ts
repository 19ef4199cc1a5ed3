import type { SingleBar } from 'cli-progress'
import { duration } from './terminal'

const BAR_AFTER_MILLIS = 1000
const STARTED_AT = Date.now()

/** A bar on stderr, once a read has taken a while, where that is a terminal. */
export class Progress {
  private bar: SingleBar | undefined
  private readonly startedAt = Date.now()

  /** `share` is from 0 to 1. */
  update(share: number, records: number): void {
    if (!process.stderr.isTTY || Date.now() - STARTED_AT < BAR_AFTER_MILLIS) return
    // The bar's own estimate is the text INF while nothing moves, of which it prints the last two letters.
    const millis = Math.round(((Date.now() - this.startedAt) * (1 - share)) / share)
    const payload = { records, left: Number.isFinite(millis) ? ` | ${duration(millis)} left` : '' }
    if (this.bar === undefined) {
      const { Presets, SingleBar }: typeof import('cli-progress') = require('cli-progress')
      const format = '{bar} {percentage}% | {records} records{left}'
      this.bar = new SingleBar({ format, clearOnComplete: true, linewrap: true }, Presets.shades_classic)
      this.bar.start(1, 0, payload)
    }
    this.bar.update(share, payload)
  }

  stop(): void {
    this.bar?.stop()
    this.bar = undefined
  }
}
