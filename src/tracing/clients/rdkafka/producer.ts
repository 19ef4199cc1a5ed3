import type { Writable } from 'node:stream'
import type { Acknowledgement, OutgoingMessage } from '../../../payloads/record'
import { invoke } from '../../../support/call'
import type { Call } from '../../../support/call'
import { isBytes, isObject } from '../../../support/values'
import type { Commit } from '../../commit'
import { runIn } from '../../context'
import { endWith } from '../../ending'
import { failureOf } from '../../failure'
import type { Failure } from '../../failure'
import { inShapeOf, plainHeaders } from '../../headers/shapes'
import { Send } from '../../send'
import type { TracedClient } from '../../traced-client'
import { callingBack, closeAndFlush, endWithCallback, NO_REPORT } from '../shared/callbacks'
import { commit } from '../shared/commit'
import { interceptInPlace } from '../shared/in-place'
import { headersWithin } from '../shared/record-size'
import { Transactions } from '../shared/transactions'
import { WriteContexts } from '../shared/write-contexts'
import { CALLS_BACK, identityOf, learnClusterId, maxRecordBytesOf } from './identity'
import { offsetsIn } from './records'

interface Producer {
  globalConfig?: Record<string, unknown>
  _cb_configs?: { event?: { delivery_cb?: unknown } }
}

interface Report {
  partition: number
  offset?: number
  opaque?: unknown
}

/**
 * Travels as a record's `opaque`, which is all that ties a delivery report to its call.
 * The client never lets go of one whose report is not polled, so it holds nothing of the send.
 */
class Ticket {
  constructor(readonly opaque: unknown) {}
}

const HEADERS_AT = 6
const OPAQUE_AT = 5

const tracings = new WeakMap<object, TracingProducer>()

export function traceProducer(client: Producer, traced: TracedClient): void {
  tracings.set(client, new TracingProducer(client, traced))
}

export function followWriteStream(client: object, stream: Writable): void {
  tracings.get(client)?.writes.follow(stream)
}

class TracingProducer {
  readonly writes = new WriteContexts()
  private readonly transactions = new Transactions()
  private readonly awaited = new Map<Ticket, Send>()

  constructor(
    private readonly client: Producer,
    private readonly traced: TracedClient,
  ) {
    const { transactions } = this
    const isHighLevel = '_oldProduce' in client
    interceptInPlace(client, {
      ...callingBack(`${CALLS_BACK} flush initTransactions`),
      produce: (call) =>
        isHighLevel ? this.produceWithCallback(call) : this.writes.run(isChunkOf(call), () => this.produce(call)),
      emit: (call) => this.emit(call),
      beginTransaction: (call) => transactions.begin(traced, call, (begun) => transactions.makeCurrent(begun)),
      commitTransaction: (call) => transactions.settle(call, 'committed'),
      abortTransaction: (call) => transactions.settle(call, 'aborted'),
      sendOffsetsToTransaction: (call) => commit(traced, () => offsetsOf(call), call, transactions.current),
      disconnect: (call) => (typeof call.args.at(-1) === 'function' ? closeAndFlush(traced, call) : invoke(call)),
    })
  }

  private produce(call: Call): unknown {
    const started = this.start(call, call.args[HEADERS_AT])
    if (started === undefined) return invoke(call)
    const { send, headers } = started
    const args = Array.from({ length: HEADERS_AT + 1 }, (_, index) =>
      index === HEADERS_AT ? headers : call.args[index],
    )
    const { _cb_configs: callbacks, globalConfig } = this.client
    if (!callbacks?.event?.delivery_cb || String(globalConfig?.['delivery.report.only.error']) === 'true') {
      return endWith(send, { ...call, args })
    }
    const ticket = (args[OPAQUE_AT] = new Ticket(args[OPAQUE_AT]))
    this.awaited.set(ticket, send)
    return endWith({ end: (failure) => failure && this.end(ticket, failure) }, { ...call, args })
  }

  /** `HighLevelProducer.produce` has no `opaque`, and tells headers from its callback by the count of arguments. */
  private produceWithCallback(call: Call): unknown {
    const { args } = call
    const isWhole = (args.length === 6 || args.length === 7) && typeof args.at(-1) === 'function'
    const started = isWhole ? this.start(call, args.length === 7 ? args[5] : undefined) : undefined
    if (started === undefined) return invoke(call)
    const ticket = new Ticket(undefined)
    this.awaited.set(ticket, started.send)
    const forwarded = { ...call, args: [...args.slice(0, 5), started.headers, args.at(-1)] }
    return endWithCallback({ end: (failure) => this.end(ticket, failure) }, forwarded)
  }

  /** Undefined for arguments that the client is to refuse in its own words. */
  private start({ args }: Call, given: unknown): { send: Send; headers: unknown } | undefined {
    const [topic, partition, value, key] = args
    const list = given ?? []
    if (this.traced.isOff || typeof topic !== 'string' || !Array.isArray(list) || !list.every(isObject))
      return undefined
    const before = plainHeaders(list)
    const message = { key, value, partition, headers: list.length > 0 ? before : undefined } as OutgoingMessage
    const send = new Send(this.traced, [{ topic, messages: [message] }], this.transactions.current)
    const headers = inShapeOf(
      list,
      before,
      headersWithin(maxRecordBytesOf(this.client), send, send.records[0]!),
    ) as unknown[]
    return { send, headers: headers.length === 0 && list.length === 0 ? given : headers }
  }

  private end(ticket: Ticket, failure: Failure | undefined): void {
    this.awaited.get(ticket)?.end(failure)
    this.awaited.delete(ticket)
  }

  private emit(call: Call): unknown {
    const [event, error, report] = call.args as [string, unknown, Report | undefined]
    if (event === 'delivery-report' && report?.opaque instanceof Ticket) {
      const ticket = report.opaque
      if (ticket.opaque === undefined) delete report.opaque
      else report.opaque = ticket.opaque
      if (!error) this.awaited.get(ticket)?.acknowledge(report, positionIn)
      const caller = this.awaited.get(ticket)?.active
      this.end(ticket, error ? failureOf(error) : undefined)
      if (caller !== undefined) return runIn(caller, invoke, call, undefined)
    } else if (event === 'ready') {
      learnClusterId(this.client, this.traced.identity)
    } else if (event === 'disconnected') {
      for (const ticket of this.awaited.keys()) this.end(ticket, NO_REPORT)
      this.transactions.abandon()
    }
    return invoke(call)
  }
}

/** A write stream turns text into bytes, so only bytes can be told from those of a call that goes past the stream. */
function isChunkOf({ args }: Call): (chunk: unknown) => boolean {
  return (chunk) => {
    const value = isObject(chunk) && !isBytes(chunk) ? chunk.value : chunk
    return value === args[2] || !Buffer.isBuffer(value)
  }
}

function positionIn({ partition, offset }: Report): Acknowledgement {
  return { partition, offset: offset?.toString() }
}

function offsetsOf({ args: [offsets, consumer] }: Call): Commit {
  return { offsets: offsetsIn(offsets), groupId: identityOf(consumer as object).groupId }
}
