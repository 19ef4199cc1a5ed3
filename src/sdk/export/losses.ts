import { warn } from '../../support/report'

const QUIET_MILLIS = 60_000

/** Counts the spans lost to one cause. Says so at once, then at most once a minute, and a last time at shutdown. */
export class Losses {
  private total = 0
  private unreported = 0
  private explanation = ''
  private quiet: NodeJS.Timeout | undefined

  add(spans: number, explanation: string): void {
    this.total += spans
    this.unreported += spans
    this.explanation = explanation
    if (this.quiet === undefined) this.report()
  }

  report(): void {
    clearTimeout(this.quiet)
    this.quiet = undefined
    if (this.unreported === 0) return
    warn(`${this.total} ${this.total === 1 ? 'span' : 'spans'} dropped so far: ${this.explanation}`)
    this.unreported = 0
    this.quiet = setTimeout(() => this.report(), QUIET_MILLIS).unref()
  }
}
