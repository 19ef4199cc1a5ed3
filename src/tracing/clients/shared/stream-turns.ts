// Gives each turn of a `for await` loop over a consumer's stream, and each write of a pipe, the span of its record.
import type { Readable } from 'node:stream'
import type { Context } from '@opentelemetry/api'
import { invoke } from '../../../support/call'
import type { Call, Method } from '../../../support/call'
import { Hidden } from '../../../support/hidden'
import { isObject } from '../../../support/values'
import { activeContext, attach, EMPTY_CONTEXT, runIn } from '../../context'
import { failureOf } from '../../failure'
import type { Failure } from '../../failure'
import type { Handling } from '../../handling'
import type { ConsumerHealth } from '../../health/consumer-health'
import { endWithCallback } from './callbacks'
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

const piped = new WeakSet<object>()

/** A record's turn in the stream that it is piped to lasts from that stream's `_write` to its callback. */
export function watchWrites(destination: object, begin: (chunk: unknown) => Handling | undefined): void {
  if (!isObject(destination) || piped.has(destination)) return
  piped.add(destination)
  const outer = activeContext()
  interceptInPlace(destination, {
    _write(call) {
      const [chunk, , done] = call.args as [unknown, string, Method]
      const turn = begin(chunk)
      if (turn === undefined) return invoke(call)
      // The callback starts the next write, and the stream's end.
      const after = (...args: unknown[]): unknown =>
        runIn(outer, invoke, { method: done, self: undefined, args }, undefined)
      return runIn(turn.entry, endWithCallback, turn, { ...call, args: call.args.with(2, after) })
    },
  })
}

const readers = new Hidden<() => unknown>('turn')

/**
 * A loop reads a result's value in its own continuation, so a context that is set then holds for the body and reaches nobody
 * else. All results share one getter, since an object with a getter of its own is slow to make and to collect.
 */
const VALUE: PropertyDescriptor = {
  get() {
    return readers.get(this)!()
  },
  enumerable: true,
  configurable: true,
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
    const given = Object.defineProperty({}, 'value', VALUE) as IteratorResult<unknown>
    given.done = false
    readers.set(given, () => {
      if (turn === begun && outer === undefined) attach(((outer = activeContext()), begun.entry))
      return value
    })
    return given
  }

  interceptInPlace(iterator, {
    next: (call) => (leave(), (invoke(call) as Promise<IteratorResult<unknown>>).then(beginTurn)),
    return: (call) => (leave(LOOP_LEFT), invoke(call)),
    throw: (call) => (leave(failureOf(call.args[0])), invoke(call)),
  })
  return iterator
}
