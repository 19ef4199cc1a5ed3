// Runs the application's and the client's functions as operations, without changing how they end.
import { runIn } from '../../active'
import { failureOf } from '../../failure'
import { processDefaults } from '../../settings'
import type { LiveSettings } from '../../settings'
import type { Operation } from '../../operation'
import { invoke } from '../../../support/call'
import type { Call, Method } from '../../../support/call'
import { isThenable } from '../../../support/values'

/** How a send ends that librdkafka will never answer. */
export const NO_REPORT = {
  type: 'NO_DELIVERY_REPORT',
  message: 'the producer disconnected before the delivery report came',
}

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
    result = Reflect.apply(call.method, call.self, call.args)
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

/** The same for a method whose last argument may be a callback, which the operation then ends with. */
export function endWithCallback(
  operation: Pick<Operation, 'end'>,
  call: Call,
  beforeEnd?: (result: unknown) => void,
): unknown {
  const callback = call.args.at(-1)
  if (typeof callback !== 'function') return endWith(operation, call, beforeEnd)
  let hasEnded = false
  function end(error: unknown, result?: unknown): void {
    if (hasEnded) return
    hasEnded = true
    if (!error) beforeEnd?.(result)
    operation.end(error ? failureOf(error) : undefined)
  }
  function done(this: unknown, ...args: unknown[]): unknown {
    end(args[0], args[1])
    return Reflect.apply(callback as Method, this, args)
  }
  try {
    // A client may keep the promise that it returns on the callback.
    return invoke({ ...call, args: call.args.with(-1, Object.assign(done, callback)) })
  } catch (error) {
    end(error ?? new Error())
    throw error
  }
}

/** Makes a call that closes a client, by promise or by callback, and lets its end wait for the last spans. */
export function closeAndFlush(settings: LiveSettings, call: Call, onClosed?: () => void): unknown {
  const callback = call.args.at(-1)
  const { afterDisconnect } = processDefaults
  const closing = { end: () => onClosed?.() }
  if (typeof callback !== 'function' || afterDisconnect === undefined || settings.isOff) {
    return flushAfter(settings, endWithCallback(closing, call))
  }
  function flushed(this: unknown, ...args: unknown[]): void {
    // Outside the promise, so that what the callback throws is still an uncaught exception.
    void afterDisconnect!().then(() => queueMicrotask(() => Reflect.apply(callback as Method, this, args)))
  }
  return endWithCallback(closing, { ...call, args: call.args.with(-1, Object.assign(flushed, callback)) })
}

/** Takes the result of a client's `disconnect()`, and lets it wait for the last spans where the set-up asks for that. */
function flushAfter(settings: LiveSettings, result: unknown): unknown {
  const { afterDisconnect } = processDefaults
  return afterDisconnect === undefined || settings.isOff || !isThenable(result)
    ? result
    : Promise.resolve(result).finally(afterDisconnect)
}
