import type { SingleBar } from 'cli-progress'

const BAR_AFTER_MILLIS = 1000
const STARTED_AT = Date.now()

/** A bar on stderr, once a read has taken a while, where that is a terminal. */
export class Progress {
  private bar: SingleBar | undefined

  /** `share` is from 0 to 1. */
  update(share: number, records: number): void {
    if (!process.stderr.isTTY || Date.now() - STARTED_AT < BAR_AFTER_MILLIS) return
    if (this.bar === undefined) {
      const { Presets, SingleBar }: typeof import('cli-progress') = require('cli-progress')
      const format = '{bar} {percentage}% | {records} records | {eta_formatted} left'
      this.bar = new SingleBar({ format, clearOnComplete: true, linewrap: true }, Presets.shades_classic)
      this.bar.start(1, 0, { records })
    }
    this.bar.update(share, { records })
  }

  stop(): void {
    this.bar?.stop()
    this.bar = undefined
  }
}
