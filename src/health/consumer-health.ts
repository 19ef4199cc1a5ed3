// One consumer's progress, and everything that watches it, in terms of no client.
import { metersOf } from '../metrics/meters'
import type { ConsumerEvent } from '../metrics/meters'
import { groupOf } from '../model/settings'
import type { LiveSettings } from '../model/settings'
import { reportFailure } from '../support/report'
import { LagMonitor } from './lag-monitor'
import type { LagSource } from './lag-monitor'
import { pollLag } from './lag-polling'
import { Progress } from './progress'
import type { Receipt } from './receipts'

export class ConsumerHealth {
  readonly progress = new Progress()
  readonly uncounted: Receipt = { consumer: this, countedUnder: undefined }
  /** The last receipt that a counted record got, which the next can most likely share. */
  counted = this.uncounted
  openSpans = 0
  private stopPolling: (() => void) | undefined = undefined

  constructor(public settings: LiveSettings) {}

  /** The application has asked for records. `lagSource` is called once, and only under the `lag` option. */
  start(lagSource: () => LagSource | undefined): void {
    try {
      if (!this.settings.options.lag || this.stopPolling !== undefined) return
      const source = lagSource()
      if (source !== undefined) this.stopPolling = pollLag(this, new LagMonitor(this.progress, source))
    } catch (error) {
      reportFailure('watching a consumer', error)
    }
  }

  disconnect(): void {
    this.stopPolling?.()
    this.stopPolling = undefined
  }

  countEvent(event: ConsumerEvent): void {
    const { settings } = this
    try {
      if (!settings.isOff) metersOf(settings.options)?.countEvent(groupOf(settings), event)
    } catch (error) {
      reportFailure('counting an event', error)
    }
  }
}
