// Runs the application's and the client's functions as operations, without changing how they end.
import { runIn } from '../context/active'
import type { TracedClient } from '../model/traced-client'
import type { Operation } from '../operations/operation'
import { invoke } from '../support/call'
import type { Call } from '../support/call'
import { processSettings } from '../support/process-settings'
import { isThenable } from '../support/values'
import { failureOf } from './failure'

/** Makes the call with the operation's context active, and ends the operation with it. */
export function runInside(operation: Operation, call: Call): unknown {
  return runIn(operation.context, endWith, operation, call)
}

/**
 * Makes the call once, and ends the operation when the call has ended. Synchronous when the call is.
 * The derived promise is the one returned, so that a rejection nobody handles is still reported as one.
 */
export function endWith(operation: Pick<Operation, 'end'>, call: Call, beforeEnd?: (result: unknown) => void): unknown {
  let result: unknown
  try {
    result = invoke(call)
  } catch (error) {
    operation.end(failureOf(error))
    throw error
  }
  function succeed(value: unknown): unknown {
    beforeEnd?.(value)
    operation.end()
    return value
  }
  if (!isThenable(result)) return succeed(result)
  return Promise.resolve(result).then(succeed, (error: unknown) => {
    operation.end(failureOf(error))
    throw error
  })
}

/** Takes the result of a client's `disconnect()`, and lets it wait for the last spans where the set-up asks for that. */
export function flushAfter(traced: TracedClient, result: unknown): unknown {
  const { afterDisconnect } = processSettings
  return afterDisconnect === undefined || traced.isOff || !isThenable(result)
    ? result
    : Promise.resolve(result).finally(afterDisconnect)
}
