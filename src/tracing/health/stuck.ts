// Finds the handlers that run too long. A span that never ends is never exported, so nothing else would show them.
import { runIn } from '../active'
import { groupOf, processDefaults } from '../settings'
import type { LiveSettings } from '../settings'
import { performance } from '../../support/globals'
import { ROOT_CONTEXT } from '../../support/otel-api'
import { rateLimit } from '../../support/rate-limit'
import { reportFailure, warn } from '../../support/report'
import type { Progress, Work } from './position'

/** How long the client lets a handler run before it loses its place in the group, and the setting that says so. */
export interface Tolerance {
  ms: number
  setting: string
  /** False for a client that keeps its place however long a handler takes. */
  losesPlace: boolean
}

const MAX_CHECK_MS = 1000
const mayPrint = rateLimit(10, 60_000)
let unprinted = 0

export class StuckWatch {
  private timer: NodeJS.Timeout | undefined = undefined
  private wasOverrun = false

  constructor(
    private readonly consumer: { readonly settings: LiveSettings; readonly progress: Progress },
    private readonly tolerance: () => Tolerance,
  ) {}

  /** One timer serves all of a consumer's records, and stops once it finds none. */
  watch(): void {
    if (this.timer !== undefined) return
    const shortest = Math.min(this.tolerance().ms, this.consumer.settings.options.stuckAfterMs || Infinity)
    const period = Math.min(MAX_CHECK_MS, Math.max(10, shortest / 4))
    // Outside the caller's context, which the timer would otherwise keep alive.
    this.timer = runIn(
      ROOT_CONTEXT,
      (task, ms) => setInterval(task, ms),
      () => this.check(),
      period,
    ).unref()
  }

  isAnyStuck(now: number): boolean {
    for (const work of this.consumer.progress.open) if (this.limitPassedBy(work, now) !== undefined) return true
    return false
  }

  /** The open work, but for a batch whose records have work of their own, which names the very record. */
  innermostWork(): Work[] {
    const open = [...this.consumer.progress.open]
    const batches = open.filter(({ first, last }) => first < last)
    const isAround = (batch: Work): boolean =>
      open.some(
        (work) =>
          work.place === batch.place &&
          work.first === work.last &&
          work.first >= batch.first &&
          work.first <= batch.last,
      )
    const outer = new Set(batches.filter(isAround))
    return open.filter((work) => !outer.has(work))
  }

  noteEnd(work: Work): void {
    this.wasOverrun ||= this.isOverrun(work, performance.now())
  }

  /** Whether a handler has cost the consumer its place since it last joined. */
  hasOverrun(): boolean {
    const now = performance.now()
    return (
      this.tolerance().losesPlace &&
      (this.wasOverrun || [...this.consumer.progress.open].some((work) => this.isOverrun(work, now)))
    )
  }

  forgetOverrun(): void {
    this.wasOverrun = false
  }

  private isOverrun({ startedAt, heartbeatAt }: Work, now: number): boolean {
    return now - Math.max(startedAt, heartbeatAt) > this.tolerance().ms
  }

  private limitPassedBy(work: Work, now: number): string | undefined {
    const { stuckAfterMs } = this.consumer.settings.options
    if (stuckAfterMs !== undefined)
      return stuckAfterMs && now - work.startedAt > stuckAfterMs ? `stuckAfterMs of ${stuckAfterMs} ms` : undefined
    const { ms, setting } = this.tolerance()
    return this.isOverrun(work, now) ? `${setting} of ${ms} ms` : undefined
  }

  private check(): void {
    const { settings, progress } = this.consumer
    if (progress.open.size === 0) return void (this.timer = void clearInterval(this.timer))
    const now = performance.now()
    for (const work of progress.open) work.isLong = true
    if (settings.isOff || !this.isAnyStuck(now)) return
    try {
      for (const work of this.innermostWork()) this.report(work, now)
    } catch (error) {
      reportFailure('reporting a stuck record', error)
    }
  }

  private report(work: Work, now: number): void {
    const limit = work.isReported ? undefined : this.limitPassedBy(work, now)
    if (limit === undefined) return
    work.isReported = true
    const how = `has been running for ${Math.round(now - work.startedAt)} ms, past the ${limit}`
    work.handler?.markStuck(work, `the handler ${how}`)
    processDefaults.exportNow?.()
    if (!mayPrint()) return void unprinted++
    const others = unprinted > 0 ? ` ${unprinted} more were stuck since the last such line.` : ''
    unprinted = 0
    warn(`the handler of ${describeRecord(this.consumer.settings, work, work.handler?.traceId)} ${how}.${others}`)
  }
}

export function describeRecord(
  settings: LiveSettings,
  { place, first, last }: Work,
  traceId: string | undefined,
): string {
  const group = groupOf(settings)
  const offsets = first < last ? `offsets ${first} to ${last}` : `offset ${last}`
  const facts = [group && `group ${JSON.stringify(group)}`, traceId ? `trace ${traceId}` : 'no trace'].filter(Boolean)
  return `${place.topic}, partition ${place.partition}, ${offsets} (${facts.join(', ')})`
}
