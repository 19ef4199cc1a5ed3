/** What became of the cause's trace: continued, linked, broken, or `-` where there was none. */
type Fate = 'c' | 'l' | 'b' | '-'

/** Service and group are as `encodeName` gives them. A name that is not known is empty. */
export interface Hop {
  /** These two are empty while the cause is on its way to a send, in an outbox. */
  service: string
  topic: string
  sentAt: number
  /** Empty for a send with no cause. Its `group` is then one in which the service consumes. */
  from: string
  group: string
  causedAt: number
  fate: Fate
  /** Sampled, no longer sampled, or `-` where the cause was not sampled either. */
  sampling: 's' | 'u' | '-'
  /** The last eight digits of the trace id, by which a later send can tell that the trace has changed. */
  trace: string
}

/** A record or a batch that has been received, as the next send will name it. */
export interface Cause extends Pick<Hop, 'from' | 'group' | 'causedAt' | 'fate' | 'sampling' | 'trace'> {
  /** The traces that the records in hand arrived in, by their last digits, and whether each was sampled. */
  arrivals?: Map<string, boolean>
}
