import type { Failure } from '../../failure'
import type { TopicMessages } from '../../../payloads/record'
import type { Send } from '../../send'
import { shallowCopy } from '../../../support/shallow-copy'
import { firstOfEach } from '../shared/fitting'
import type { Divisible } from '../shared/fitting'
import { Attempts } from './attempts'
import type { Answer } from './attempts'
import type { MessageCopier } from './dialect'

/** A `send()` or `sendBatch()` of the KafkaJS API, as the copies that the client gets. */
export class KafkajsParts implements Divisible {
  readonly topics: string[]
  readonly count: number
  /** Set where the send has resolved with records that no broker has. */
  failure: Failure | undefined = undefined
  private readonly attempts: Attempts[] = []
  private answers: unknown[] | undefined = undefined

  constructor(
    private readonly operation: Send,
    private readonly groups: TopicMessages[],
    private readonly copy: MessageCopier,
    private readonly forward: (copies: object[]) => unknown,
  ) {
    this.topics = groups.map(({ topic }) => topic)
    this.count = groups.reduce((count, { messages }) => count + messages.length, 0)
  }

  sizes(isTraced: boolean): number[] {
    const sizes: number[] = []
    for (let index = 0; index < this.count; index++) sizes.push(this.operation.sizeAt(index, isTraced))
    return sizes
  }

  send(from: number, to: number, isTraced: boolean): unknown {
    const { operation } = this
    if (!isTraced) this.attempts.pop()
    const attempts = new Attempts()
    this.attempts.push(attempts)
    const copies: object[] = []
    let next = 0
    for (const group of this.groups) {
      const first = Math.max(from, next)
      const part = group.messages.slice(first - next, Math.max(0, to - next))
      next += group.messages.length
      if (part.length === 0 && to - from < this.count) continue
      const messages = part.map((message, at) =>
        this.copy(message, (own, limit) =>
          isTraced ? operation.headersWithin(first + at, own, limit) : operation.untracedHeadersAt(first + at, own),
        ),
      )
      if (this.count > 1 || part[0]?.partition !== undefined) attempts.watch(group.topic, messages)
      copies.push(Object.assign(shallowCopy(group), { messages }))
    }
    return this.forward(copies)
  }

  wroteNothing(): boolean {
    return this.count === 1 || this.attempts.at(-1)!.isOneBatch
  }

  merge(results: unknown[]): unknown {
    this.answers = results
    return firstOfEach(results.flat() as Answer[], (answer) => `${answer?.topicName}:${answer?.partition}`)
  }

  check(result: unknown): void {
    for (const [index, answers] of (this.answers ?? [result]).entries()) {
      if (Array.isArray(answers)) this.failure ??= this.attempts[index]!.failureIn(answers)
    }
  }
}
