// A queue's worker runs in the context of the handler that started it, so all of its sends land in that record's trace.
import { warnOnce } from '../support/report'
import type { Handling } from './handling'

/** A handler that only fires and forgets makes a few late sends, and the next record's handler makes its own. */
const SENDS_IN_A_ROW = 4

/** Tells a queue's sends from those, by the sends that one consumer's handlers make. */
export class LateSends {
  private deliveries = 0
  private last: { sender: Handling; sends: number } | undefined = undefined

  /** Gives the number of the delivery. */
  noteDelivery(): number {
    return ++this.deliveries
  }

  noteStart(sender: Handling): void {
    if (sender !== this.last?.sender) this.last = { sender, sends: 0 }
  }

  noteEnd(sender: Handling): void {
    if (sender !== this.last?.sender || !sender.isOver || ++this.last.sends < SENDS_IN_A_ROW) return
    if (this.deliveries - sender.number < SENDS_IN_A_ROW - 1) return
    warnOnce(
      'late sends',
      () =>
        'sends go on in the trace of a record whose handler has ended, while later records send nothing. If a queue ' +
        'works on the records, have its worker call withRecordSpan(record, work), or each send lands in the first trace.',
    )
  }
}
