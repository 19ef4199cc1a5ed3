import type { TopicMessages } from '../../../payloads/record'
import { invoke } from '../../../support/call'
import type { Call } from '../../../support/call'
import { shallowCopy } from '../../../support/shallow-copy'
import { endWith } from '../../ending'
import type { Failure } from '../../failure'
import { untracedHeaders } from '../../headers/write'
import type { Send } from '../../send'
import { firstOfEach } from '../shared/fitting'
import type { Divisible, FittedSends } from '../shared/fitting'
import { headersWithin, sizeOf } from '../shared/record-size'
import { Attempts } from './attempts'
import type { Answer } from './attempts'
import type { MessageCopier } from './dialect'
import { suppressed } from './official'
import { acknowledgementIn } from './records'

/** What a producer and its transactions share. */
export interface Sender {
  readonly copy: MessageCopier
  readonly fitted: FittedSends
  /** The sends that have not ended, kept only where the client drops them at a disconnect. */
  readonly pending: Set<Send> | undefined
  readonly hasOfficialPatch: boolean
}

/** One `send()` or `sendBatch()` of the KafkaJS API, from the copies that the client gets to its answer. */
export class SendCall implements Divisible {
  /** For each part that has gone to the client. */
  private readonly attempts: (Attempts | undefined)[] = []
  private answers: unknown[] | undefined = undefined

  /** `groups` is the request of a `send()`, or the `topicMessages` of a `sendBatch()`. */
  constructor(
    private readonly sender: Sender,
    private readonly call: Call,
    private readonly groups: TopicMessages[],
    private readonly operation: Send,
  ) {
    sender.pending?.add(operation)
  }

  get topics(): string[] {
    return this.groups.map(({ topic }) => topic)
  }

  run(): unknown {
    const { fitted } = this.sender
    return endWith(this, { method: fitted.send, self: fitted, args: [this, this.operation.records.length] })
  }

  sizes(isTraced: boolean): number[] {
    return this.operation.records.map((record) => sizeOf(this.operation, record, isTraced))
  }

  send(from: number, to: number, isTraced: boolean): unknown {
    const { operation, call, sender } = this
    const { records } = operation
    // A lone record that names no partition goes to one that exists, and is retried whole.
    const attempts = records.length > 1 || records[0]?.message.partition !== undefined ? new Attempts() : undefined
    if (!isTraced) this.attempts.pop()
    this.attempts.push(attempts)
    const copies: object[] = []
    let next = 0
    for (const group of this.groups) {
      const messages: object[] = []
      for (const record of records.slice(Math.max(from, next), Math.min(to, (next += group.messages.length)))) {
        const headersOf: Parameters<MessageCopier>[1] = (own = record.message.headers, limit) => {
          if (!isTraced) return untracedHeaders(operation.client, own, record.plan)
          return limit === undefined ? operation.headersOf(record, own) : headersWithin(limit, operation, record, own)
        }
        messages.push(sender.copy(record.message, headersOf))
      }
      attempts?.watch(group.topic, messages)
      if (messages.length > 0 || to - from === records.length)
        copies.push(Object.assign(shallowCopy(group), { messages }))
    }
    const given = call.args[0] as object
    const request = given === this.groups[0] ? copies[0] : Object.assign(shallowCopy(given), { topicMessages: copies })
    const args = call.args.with(0, request)
    return sender.hasOfficialPatch ? invoke(suppressed({ ...call, args })) : Reflect.apply(call.method, call.self, args)
  }

  wroteNothing(): boolean {
    return this.operation.records.length === 1 || this.attempts.at(-1)!.isOneBatch
  }

  merge(results: unknown[]): unknown {
    this.answers = results
    return firstOfEach(results.flat() as Answer[], (answer) => `${answer?.topicName}:${answer?.partition}`)
  }

  end(failure?: Failure, result?: unknown): void {
    this.sender.pending?.delete(this.operation)
    if (failure !== undefined) return this.operation.end(failure)
    this.operation.acknowledge(result, acknowledgementIn)
    const isAnswered = (this.call.args[0] as { acks?: number }).acks !== 0
    for (const [part, answers] of (this.answers ?? [result]).entries()) {
      if (isAnswered && Array.isArray(answers)) failure ??= this.attempts[part]?.failureIn(answers)
    }
    this.operation.end(failure)
  }
}
