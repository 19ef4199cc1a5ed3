/** A thrown value, in terms of no client. */
export interface Failure {
  /** For `error.type`. */
  type: string
  message?: string
  stack?: string
  /** The two causes that operations treat apart from the rest. */
  kind?: 'rebalance' | 'too-large'
}
