// kafkajs and @platformatic/kafka put all of a send's records for a partition into one batch, which a broker limits.
// Trace headers must not push that batch over the limit.
import { isThenable, sum } from '../../../support/values'
import { failureOf } from '../../failure'
import { warnOfNoRoom } from './record-size'

/** A little under the 1 MiB that a topic takes by default. */
const DEFAULT_LIMIT = 1_000_000

/** One call of the application's, which can go to the client in parts. */
export interface Divisible {
  readonly topics: readonly string[]
  /** The bytes of each record. */
  sizes(isTraced: boolean): number[]
  send(from: number, to: number, isTraced: boolean): unknown
  /** True where the refusal of the last part shows that none of its records was written. */
  wroteNothing(error: unknown): boolean
  /** The results of the parts, as the client would have given them for the whole. */
  merge(results: unknown[]): unknown
}

/** The sends of one producer. */
export class FittedSends {
  /** For each topic that has refused a traced batch, the size of that batch without trace headers. */
  private readonly limits = new Map<string, number>()
  /** While a send is going out in parts, later ones wait, so that records keep their order. */
  private last: Promise<unknown> | undefined = undefined

  /** librdkafka makes batches that fit by itself, so there no send `isOneBatch`. */
  constructor(private readonly isOneBatch = true) {}

  send(call: Divisible, count: number): unknown {
    const ends = count > 1 && this.isOneBatch ? this.endsOfParts(call) : [count]
    if (ends.length === 1 && this.last === undefined) return this.sendPart(call, 0, count)
    const sent = this.sendInTurn(call, ends, this.last)
    const done = (): unknown => this.last === last && (this.last = undefined)
    const last: Promise<unknown> = (this.last = sent.then(done, done))
    // Derived, so that a rejection that the application does not handle is still reported as one.
    return sent.then()
  }

  private async sendInTurn(call: Divisible, ends: number[], before: Promise<unknown> | undefined): Promise<unknown> {
    if (before !== undefined) await before
    const results: unknown[] = []
    for (const [index, end] of ends.entries()) results.push(await this.sendPart(call, ends[index - 1] ?? 0, end))
    return results.length === 1 ? results[0] : call.merge(results)
  }

  private endsOfParts(call: Divisible): number[] {
    const limit = Math.min(...call.topics.map((topic) => this.limits.get(topic) ?? DEFAULT_LIMIT))
    const sizes = call.sizes(true)
    if (sum(sizes) <= limit) return [sizes.length]
    // A send that is too large by itself is the client's to refuse, as a whole.
    const own = call.sizes(false)
    if (sum(own) >= sum(sizes) || own.some((size) => size > limit)) return [sizes.length]
    const ends: number[] = []
    let bytes = 0
    for (const [index, size] of sizes.entries()) {
      if (bytes > 0 && bytes + size > limit) [bytes, ends[ends.length]] = [0, index]
      bytes += size
    }
    return [...ends, sizes.length]
  }

  private sendPart(call: Divisible, from: number, to: number): unknown {
    const result = call.send(from, to, true)
    if (!isThenable(result)) return result
    return result.then(undefined, async (error: unknown) => {
      if (failureOf(error).kind !== 'too-large') throw error
      const [traced, own] = [true, false].map((isTraced) => sum(call.sizes(isTraced).slice(from, to)))
      if (traced! <= own!) throw error
      if (to - from > 1) for (const topic of call.topics) this.limits.set(topic, Math.min(own!, DEFAULT_LIMIT))
      if (!call.wroteNothing(error)) throw error
      const answer = await call.send(from, to, false)
      warnOfNoRoom(call.topics.join(', '))
      return answer
    })
  }
}

/** Of the answers of several parts, the first for each partition. */
export function firstOfEach<T>(answers: T[], keyOf: (answer: T) => string): T[] {
  const seen = new Set<string>()
  return answers.filter((answer) => !seen.has(keyOf(answer)) && seen.add(keyOf(answer)))
}
