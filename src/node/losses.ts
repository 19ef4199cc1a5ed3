import { warn } from './environment'

const QUIET_MILLIS = 60_000

/** Counts the spans lost to one cause. Says so at once, then at most once a minute, and a last time at shutdown. */
export class Losses {
  private total = 0
  private untold = 0
  private explanation = ''
  private quiet: NodeJS.Timeout | undefined

  add(spans: number, explanation: string): void {
    this.total += spans
    this.untold += spans
    this.explanation = explanation
    if (this.quiet === undefined) this.tell()
  }

  tell(): void {
    clearTimeout(this.quiet)
    this.quiet = undefined
    if (this.untold === 0) return
    warn(`${this.total} ${this.total === 1 ? 'span' : 'spans'} dropped so far: ${this.explanation}`)
    this.untold = 0
    this.quiet = setTimeout(() => this.tell(), QUIET_MILLIS).unref()
  }
}
