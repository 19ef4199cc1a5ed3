import type { Failure } from '../../model/failure'
import type { LiveSettings } from '../../model/settings'
import { Transaction } from '../../operations/transaction'
import type { TransactionOutcome } from '../../operations/transaction'
import { invoke } from '../../support/call'
import type { Call } from '../../support/call'
import { endWithCallback } from './run'

/** The transaction of a producer that has at most one at a time, and sends for it itself. */
export class OneTransaction {
  current: Transaction | undefined

  constructor(private readonly settings: LiveSettings) {}

  begin(call: Call, onBegun?: (result: unknown) => void): unknown {
    if (this.settings.isOff) return invoke(call)
    const transaction = new Transaction(this.settings)
    const beginning = { end: (failure?: Failure) => failure && transaction.end(failure, 'abandoned') }
    return endWithCallback(beginning, call, (result) => {
      this.abandon()
      this.current = transaction
      onBegun?.(result)
    })
  }

  settle(call: Call, outcome: TransactionOutcome, transaction = this.current): unknown {
    if (transaction === undefined) return invoke(call)
    return endWithCallback({ end: (failure) => transaction.end(failure, outcome) }, call)
  }

  abandon(): void {
    this.current?.end(undefined, 'abandoned')
    this.current = undefined
  }
}
