import { reportFailure } from '../support/report'
import { isThenable } from '../support/values'

export type Method = (this: unknown, ...args: never[]) => unknown

/** A call into the client or the application, about to be made. */
export interface Call {
  method: Method
  self: unknown
  args: readonly unknown[]
}

export interface Operation {
  /** Called once, with the result or the thrown value. It ends its spans before anything that may throw. */
  finish(failed: boolean, outcome: unknown): void
}

/**
 * Makes the call once and tells `operation` how it ended. Synchronous when the call is.
 * The derived promise is the one returned, so that a rejection nobody handles is still reported as one.
 */
export function observe(operation: Operation, call: Call): unknown {
  let result: unknown
  try {
    result = invoke(call)
  } catch (error) {
    finish(operation, true, error)
    throw error
  }
  if (!isThenable(result)) {
    finish(operation, false, result)
    return result
  }
  return Promise.resolve(result).then(
    (value) => {
      finish(operation, false, value)
      return value
    },
    (error: unknown) => {
      finish(operation, true, error)
      throw error
    },
  )
}

export function invoke({ method, self, args }: Call): unknown {
  return Reflect.apply(method, self, args)
}

function finish(operation: Operation, failed: boolean, outcome: unknown): void {
  try {
    operation.finish(failed, outcome)
  } catch (error) {
    reportFailure('recording an outcome', error)
  }
}
