import { activeRecordContext, runIn } from '../../context/active'
import type { RecordContext } from '../../context/record-context'
import type { Failure } from '../../model/failure'
import type { Acknowledgement, OutgoingMessage } from '../../model/record'
import type { LiveSettings } from '../../model/settings'
import type { Commit } from '../../operations/commit'
import { Send } from '../../operations/send'
import { inShapeOf, plainHeaders } from '../../propagation/header-entries'
import { invoke } from '../../support/call'
import type { Call } from '../../support/call'
import { isBytes, isObject } from '../../support/values'
import { commit } from '../shared/commit'
import { failureOf } from '../failure'
import { interceptInPlace } from '../shared/in-place'
import type { InPlaceAdapter } from '../shared/in-place'
import { OneTransaction } from '../shared/one-transaction'
import { closeAndFlush, endWith, endWithCallback } from '../shared/run'
import { offsetsIn } from './consumer'
import { rdkafkaIdentity } from './records'

interface Producer {
  globalConfig?: Record<string, unknown>
  _cb_configs?: { event?: { delivery_cb?: unknown } }
}

interface Report {
  partition: number
  offset?: number
  opaque?: unknown
}

/** Travels as a record's `opaque`, which is all that ties a delivery report to its call. */
class Ticket {
  constructor(
    readonly send: Send,
    readonly opaque: unknown,
  ) {}
}

interface Write {
  value: unknown
  context: RecordContext
}

/** By producer, what its write stream has taken and not yet produced. */
const writesOf = new WeakMap<object, Write[]>()

const HEADERS_AT = 6
const OPAQUE_AT = 5
const NO_REPORT = { type: 'NO_DELIVERY_REPORT', message: 'the producer disconnected before the delivery report came' }

export const rdkafkaProducer: InPlaceAdapter = {
  accepts: (given) => 'produce' in producerOf(given) && 'setPollInterval' in producerOf(given),
  targetOf(given) {
    if (given !== producerOf(given)) keepContextOfWrites(given, producerOf(given))
    return producerOf(given)
  },
  identityOf: rdkafkaIdentity,
  install: (client, settings) => new TracingProducer(client, settings).install(),
}

/** A write stream has its producer as a property. */
function producerOf(given: object): object {
  return 'write' in given && 'producer' in given && isObject(given.producer) ? given.producer : given
}

class TracingProducer {
  private readonly transaction: OneTransaction
  private readonly awaited = new Set<Send>()

  constructor(
    private readonly client: Producer,
    private readonly settings: LiveSettings,
  ) {
    this.transaction = new OneTransaction(settings)
  }

  install(): void {
    const { client, settings, transaction } = this
    const isHighLevel = '_oldProduce' in client
    interceptInPlace(client, {
      produce: (call) =>
        isHighLevel ? this.produceWithCallback(call) : inContextOfWrite(client, call, (given) => this.produce(given)),
      emit: (call) => this.emit(call),
      beginTransaction: (call) => transaction.begin(call),
      commitTransaction: (call) => transaction.settle(call, 'committed'),
      abortTransaction: (call) => transaction.settle(call, 'aborted'),
      sendOffsetsToTransaction: (call) => commit(settings, () => offsetsOf(call), call, transaction.current),
      disconnect: (call) => (typeof call.args.at(-1) === 'function' ? closeAndFlush(settings, call) : invoke(call)),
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
    args[OPAQUE_AT] = new Ticket(send, args[OPAQUE_AT])
    this.awaited.add(send)
    return endWith({ end: (failure) => failure && this.awaited.delete(send) && send.end(failure) }, { ...call, args })
  }

  /** `HighLevelProducer.produce` has no `opaque`, and tells headers from its callback by the count of arguments. */
  private produceWithCallback(call: Call): unknown {
    const { args } = call
    const isWhole = (args.length === 6 || args.length === 7) && typeof args.at(-1) === 'function'
    const started = isWhole ? this.start(call, args.length === 7 ? args[5] : undefined) : undefined
    if (started === undefined) return invoke(call)
    const { send, headers } = started
    this.awaited.add(send)
    const operation = { end: (failure?: Failure) => void (this.awaited.delete(send) && send.end(failure)) }
    return endWithCallback(operation, { ...call, args: [...args.slice(0, 5), headers, args.at(-1)] })
  }

  /** Undefined for arguments that the client is to refuse in its own words. */
  private start({ args }: Call, given: unknown): { send: Send; headers: unknown } | undefined {
    const [topic, partition, value, key] = args
    const isList = Array.isArray(given) && given.every(isObject)
    if (this.settings.isOff || typeof topic !== 'string' || !(isList || given === undefined)) return undefined
    const before = plainHeaders(given ?? [])
    const message = { key, value, partition, headers: given && before } as OutgoingMessage
    const send = new Send(this.settings, [{ topic, messages: [message] }], this.transaction.current)
    const headers = inShapeOf(given ?? [], before as never, send.headersAt(0)) as unknown[]
    return { send, headers: headers.length === 0 ? given : headers }
  }

  private emit(call: Call): unknown {
    const [event, error, report] = call.args as [string, unknown, Report | undefined]
    if (event === 'delivery-report' && report?.opaque instanceof Ticket) {
      const { send, opaque } = report.opaque
      if (opaque === undefined) delete report.opaque
      else report.opaque = opaque
      if (this.awaited.delete(send)) {
        if (!error) send.acknowledge(report, positionIn)
        send.end(error ? failureOf(error) : undefined)
      }
    } else if (event === 'disconnected') {
      for (const send of this.awaited) send.end(NO_REPORT)
      this.awaited.clear()
      this.transaction.abandon()
    }
    return invoke(call)
  }
}

function positionIn({ partition, offset }: Report): Acknowledgement {
  return { partition, offset: offset?.toString() }
}

function offsetsOf({ args: [offsets, consumer] }: Call): Commit {
  return { offsets: offsetsIn(offsets), groupId: rdkafkaIdentity(consumer as object).groupId }
}

/** A Writable holds chunks back while it connects or is busy, and writes them later in another context. */
function keepContextOfWrites(stream: object, producer: object): void {
  if (writesOf.has(producer)) return
  const writes: Write[] = []
  writesOf.set(producer, writes)
  function remember(call: Call): unknown {
    const [chunk] = call.args
    const value = isObject(chunk) && !isBytes(chunk) ? chunk.value : chunk
    if (isObject(chunk) || typeof chunk === 'string') writes.push({ value, context: activeRecordContext() })
    return invoke(call)
  }
  interceptInPlace(stream, { write: remember, end: remember })
}

/** The write stays at the head of the queue when `produce` throws, since the stream then tries it again. */
function inContextOfWrite(producer: object, call: Call, produce: (call: Call) => unknown): unknown {
  const writes = writesOf.get(producer)
  const [write] = writes ?? []
  if (write === undefined || (write.value !== call.args[2] && Buffer.isBuffer(write.value))) return produce(call)
  const result = runIn(write.context, produce, call, undefined)
  writes?.shift()
  return result
}
