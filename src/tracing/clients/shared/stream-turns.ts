// Gives each turn of a `for await` loop over a consumer's stream the span of its record.
import type { Readable } from 'node:stream'
import type { Context } from '@opentelemetry/api'
import { invoke } from '../../../support/call'
import type { Call } from '../../../support/call'
import { activeContext, attach, EMPTY_CONTEXT, runIn } from '../../context'
import { failureOf } from '../../failure'
import type { Failure } from '../../failure'
import type { Handling } from '../../handling'
import type { ConsumerHealth } from '../../health/consumer-health'
import { interceptInPlace } from './in-place'

/** A loop is not told why it is left, so its last record has neither failed nor succeeded. */
const LOOP_LEFT: Failure = { type: 'LOOP_LEFT', kind: 'interruption' }

/** `begin` starts the work on a chunk, unless the chunk is to be left alone. */
export function watchLoops(
  stream: Readable,
  consumer: ConsumerHealth,
  begin: (chunk: unknown) => Handling | undefined,
): void {
  const loop = (call: Call): unknown => inTurns(invoke(call) as AsyncGenerator, consumer, begin)
  interceptInPlace(stream, { [Symbol.asyncIterator]: loop, iterator: loop })
}

function inTurns(
  iterator: AsyncGenerator,
  consumer: ConsumerHealth,
  begin: (chunk: unknown) => Handling | undefined,
): AsyncGenerator {
  let turn: Handling | undefined
  /** What was active before the turn's context, once that has been attached. */
  let outer: Context | undefined
  // Before Node 24, promises carry a context only from a storage's first use on.
  runIn(EMPTY_CONTEXT, () => {}, undefined, undefined)

  function endTurn(failure?: Failure): void {
    consumer.atDisconnect.delete(endTurn)
    turn?.end(failure)
    turn = undefined
  }

  /** The loop calls this in its own continuation, so the outer context is back for what follows there. */
  function leave(failure?: Failure): void {
    if (outer !== undefined) attach(outer)
    outer = undefined
    endTurn(failure)
  }

  function beginTurn(result: IteratorResult<unknown>): IteratorResult<unknown> {
    endTurn()
    const { value, done } = result
    const begun = (turn = done ? undefined : begin(value))
    if (begun === undefined) return result
    consumer.atDisconnect.add(endTurn)
    return {
      // The loop reads this in its own continuation, so the context holds for the body and reaches nobody else.
      get value() {
        if (turn === begun && outer === undefined) attach(((outer = activeContext()), begun.entry))
        return value
      },
      done: false,
    }
  }

  interceptInPlace(iterator, {
    next: (call) => (leave(), (invoke(call) as Promise<IteratorResult<unknown>>).then(beginTurn)),
    return: (call) => (leave(LOOP_LEFT), invoke(call)),
    throw: (call) => (leave(failureOf(call.args[0])), invoke(call)),
  })
  return iterator
}
