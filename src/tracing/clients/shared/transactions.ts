import { invoke } from '../../../support/call'
import type { Call } from '../../../support/call'
import type { Ending } from '../../ending'
import type { Failure } from '../../failure'
import type { TracedClient } from '../../traced-client'
import { Transaction } from '../../transaction'
import type { TransactionOutcome } from '../../transaction'
import { endWithCallback, inCallersContext } from './callbacks'

/** The transactions that one producer has begun and not ended. */
export class Transactions {
  /** The one that calls on the producer itself belong to, where the client works that way. */
  current: Transaction | undefined = undefined
  private readonly open = new Set<Transaction>()

  /** `onBegun` gets the client's result. */
  begin(traced: TracedClient, call: Call, onBegun: (transaction: Transaction, result: unknown) => void): unknown {
    if (traced.isOff) return invoke(call)
    const transaction = new Transaction(traced)
    this.open.add(transaction)
    const end: Ending['end'] = (failure, result) =>
      failure ? this.end(transaction, 'abandoned', failure) : onBegun(transaction, result)
    return endWithCallback({ end }, call)
  }

  /** A producer that sends for its transaction has only one at a time. */
  makeCurrent(transaction: Transaction): void {
    if (this.current !== undefined) this.end(this.current, 'abandoned')
    this.current = transaction
  }

  settle(call: Call, outcome: TransactionOutcome, transaction = this.current): unknown {
    if (transaction === undefined) return inCallersContext(call)
    return endWithCallback({ end: (failure) => this.end(transaction, outcome, failure) }, call)
  }

  abandon(): void {
    for (const transaction of this.open) this.end(transaction, 'abandoned')
  }

  end(transaction: Transaction, outcome: TransactionOutcome, failure?: Failure): void {
    this.open.delete(transaction)
    transaction.end(failure, outcome)
  }
}
