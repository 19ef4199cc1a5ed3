// Runs the application's and the client's functions as operations, without changing how they end.
import type { Call } from '../support/call'
import { isThenable } from '../support/values'
import { runIn } from './context'
import { failureOf } from './failure'
import type { Failure } from './failure'
import type { Handling } from './handling'

/** Told how a call has ended: with a failure, or with its result. */
export interface Ending {
  end(failure?: Failure, result?: unknown): void
}

/**
 * Makes the call once, and ends the operation when the call has ended. Synchronous when the call is.
 * The derived promise is the one returned, so that a rejection nobody handles is still reported as one.
 */
export function endWith(operation: Ending, call: Call): unknown {
  function succeed(value: unknown): unknown {
    operation.end(undefined, value)
    return value
  }
  function fail(error: unknown): never {
    operation.end(failureOf(error))
    throw error
  }
  let result: unknown
  try {
    result = Reflect.apply(call.method, call.self, call.args)
  } catch (error) {
    fail(error)
  }
  return isThenable(result) ? Promise.resolve(result).then(succeed, fail) : succeed(result)
}

/** Makes the call with the handling's context active, and ends the handling with it. */
export function runInside(handling: Pick<Handling, 'entry' | 'end'>, call: Call): unknown {
  return runIn(handling.entry, endWith, handling, call)
}
