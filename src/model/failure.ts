/** A thrown value, in terms of no client. */
export interface Failure {
  /** For `error.type`. */
  type: string
  message?: string
  stack?: string
  /** The two causes that operations treat apart from the rest. */
  kind?: 'rebalance' | 'too-large'
}

/** What became of a record that failed and did not stop its consumer. */
export type Outcome = 'skipped' | 'handled' | 'retried' | 'dead-lettered'
