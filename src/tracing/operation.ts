import type { Context } from '@opentelemetry/api'
import type { Failure } from './failure'

/** Something traced that has started. Neither starting one nor ending it throws. */
export interface Operation {
  /** For work that is part of the operation. */
  readonly context: Context
  /** To be called once. */
  end(failure?: Failure): void
}
