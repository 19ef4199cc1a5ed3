// A consumer that hands out messages and never learns when their handling ends. Only our spans tell that.
import { runIn } from '../../context/active'
import { EMPTY_CONTEXT } from '../../context/record-context'
import type { RecordContext } from '../../context/record-context'
import type { Failure } from '../../model/failure'
import type { ConsumedRecord } from '../../model/record'
import type { LiveSettings, Settings } from '../../model/settings'
import { keyOf, LagMonitor } from '../../health/consumer-health'
import type { LagSource, TopicPartition } from '../../health/consumer-health'
import type { Operation } from '../../operations/operation'
import { startProcessBatch } from '../../operations/process-batch'
import { startProcessRecord } from '../../operations/process-record'
import { invoke } from '../../support/call'
import type { Call, Method } from '../../support/call'
import { isThenable } from '../../support/values'
import { failureOf } from '../failure'
import { MessageRecord } from './message-record'

interface Message extends TopicPartition {
  offset: number | bigint
  timestamp?: number | bigint
}

/** One for each consumer, shared by all its messages until they are counted, and another for those that are. */
interface Handing {
  readonly consumer: MessageConsumer
  readonly isCounted: boolean
}

interface Backlog {
  /** The offsets that have a running span, with their timestamps, in the order of their start. */
  readonly open: Map<number, number | null>
  next: number
}

const handings = new WeakMap<object, Handing>()

export class MessageConsumer {
  monitor: LagMonitor | undefined
  private readonly fresh: Handing = { consumer: this, isCounted: false }
  private readonly counted: Handing = { consumer: this, isCounted: true }
  private readonly backlogs = new Map<string, Backlog>()

  constructor(readonly settings: LiveSettings) {}

  watchLag(source: () => LagSource): void {
    if (this.settings.options.lag) this.monitor ??= new LagMonitor(this.settings, source())
  }

  stopWatching(): void {
    this.monitor?.stop()
    this.monitor = undefined
    this.backlogs.clear()
  }

  /** The application has the message now. It counts as finished, but for as long as a span of it runs. */
  handOut(message: Message): void {
    if (!handings.has(message)) handings.set(message, this.fresh)
    if (this.monitor === undefined) return
    const backlog = this.backlogOf(message)
    backlog.next = Number(message.offset) + 1
    this.tell(message, backlog, message.timestamp! > 0 ? Number(message.timestamp) : null)
  }

  /** Notes the start of the records' span. Tells whether they were counted before. */
  open(records: readonly MessageRecord[]): boolean {
    let wasCounted = true
    for (const record of records) {
      wasCounted &&= handings.get(record.source)?.isCounted === true
      handings.set(record.source, this.counted)
      if (this.monitor === undefined) continue
      const backlog = this.backlogOf(record)
      backlog.open.set(Number(record.offset), record.timestamp)
      this.tell(record, backlog, record.timestamp)
    }
    return wasCounted
  }

  /** The operation, which also finishes the records when it ends. */
  closing(operation: Operation, records: readonly MessageRecord[]): Operation {
    if (this.monitor === undefined) return operation
    const end = (failure?: Failure): void => {
      for (const record of records) {
        const backlog = this.backlogOf(record)
        backlog.open.delete(Number(record.offset))
        this.tell(record, backlog, record.timestamp)
      }
      operation.end(failure)
    }
    return { context: operation.context, end }
  }

  private tell(place: TopicPartition, { open, next }: Backlog, timestamp: number | null): void {
    for (const [first, since] of open) return this.monitor?.delivered(place, first, next - 1, since)
    this.monitor?.delivered(place, next - 1, next - 1, timestamp)
    this.monitor?.finished(place, next)
  }

  private backlogOf(place: TopicPartition & { offset: unknown }): Backlog {
    const key = keyOf(place)
    let backlog = this.backlogs.get(key)
    if (backlog === undefined) this.backlogs.set(key, (backlog = { open: new Map(), next: Number(place.offset) + 1 }))
    return backlog
  }
}

export function consumerOfMessage(record: ConsumedRecord): MessageConsumer | undefined {
  return record instanceof MessageRecord ? handings.get(record.source)?.consumer : undefined
}

/** Starts a record's span. A message is counted at its first, however many it gets. */
export function startRecord(settings: Settings, record: ConsumedRecord, caller?: RecordContext): Operation {
  const consumer = consumerOfMessage(record)
  if (consumer === undefined) return startProcessRecord(settings, record, caller)
  const records = [record as MessageRecord]
  return consumer.closing(startProcessRecord(settings, record, caller, consumer.open(records)), records)
}

/** Starts one span for records that may come from several topics, and from several consumers. */
export function startBatch(
  settings: Settings,
  records: ConsumedRecord[],
  caller: RecordContext = EMPTY_CONTEXT,
): Operation {
  const [first] = records
  const topic = records.every((record) => record.topic === first?.topic) ? first?.topic : undefined
  const isOnePartition = topic !== undefined && records.every((record) => record.partition === first?.partition)
  const consumer = first && consumerOfMessage(first)
  const messages = records.filter((record) => consumer && consumerOfMessage(record) === consumer) as MessageRecord[]
  // Any other record has been through a handler, which counted it.
  const wasCounted = consumer?.open(messages) ?? !(first instanceof MessageRecord)
  const batch = { topic, partition: isOnePartition ? first?.partition : undefined, records }
  const operation = startProcessBatch(settings, batch, { caller, wasCounted })
  return consumer?.closing(operation, messages) ?? operation
}

/** One operation for all the listeners and callbacks that get a message. It ends when the last of them has. */
export class SharedOperation {
  private holds = 1
  private failure: Failure | undefined

  constructor(private readonly operation: Operation) {}

  run(call: Call): unknown {
    this.holds++
    let result: unknown
    try {
      result = runIn(this.operation.context, invoke, call, undefined)
    } catch (error) {
      this.release(failureOf(error))
      throw error
    }
    if (!isThenable(result)) return (this.release(), result)
    // No emitter looks at a listener's promise, so a rejection stays as unhandled as it was.
    return Promise.resolve(result).then(
      (value) => (this.release(), value),
      (error: unknown) => {
        this.release(failureOf(error))
        throw error
      },
    )
  }

  /** Does what `emit('data')` does, which keeps the listeners' promises to itself. */
  emit(emitter: unknown, listeners: Method[], args: readonly unknown[]): void {
    for (const method of listeners) this.run({ method, self: emitter, args })
  }

  /** Once by whoever made this, after the last call to `run`. */
  release(failure?: Failure): void {
    this.failure ??= failure
    if (--this.holds === 0) this.operation.end(this.failure)
  }
}
