// Some clients commit a record when they fetch it. One that is then neither handled nor parked has to be taken back.
import { keyOf } from '../../../payloads/record'
import type { ConsumedRecord } from '../../../payloads/record'
import { reportFailure, warnOnce } from '../../../support/report'
import type { Message } from './message-record'

export type Position = Pick<Message, 'topic' | 'partition' | 'offset' | 'leaderEpoch'>

interface Committer {
  /** The messages that the client has fetched and the application has not had. */
  waiting(): Iterable<Position | null>
  /** Commits these positions, and keeps the client from committing past them. */
  rewind(limits: ReadonlyMap<string, Position>): unknown
  resume?(rewound: Position[]): void
}

export class Autocommit {
  /** By partition, how far it may be committed. Empty while no record is held. */
  readonly limits = new Map<string, Position>()
  private readonly held = new Set<string>()

  constructor(private readonly client: Committer) {}

  /** Takes the group's offset back to the record. A failure often ends the loop, so waiting messages go back too. */
  async hold(record: ConsumedRecord): Promise<void> {
    this.held.add(idOf(record))
    try {
      for (const message of [record.message as Position, ...this.client.waiting()]) if (message) this.limitTo(message)
      await this.client.rewind(this.limits)
    } catch (error) {
      reportFailure("taking back a record's commit", error)
      warnOnce('not taken back', () => `the commit of ${idOf(record)} could not be taken back. Reset the group to it.`)
    }
  }

  release(record: ConsumedRecord): void {
    if (this.held.size === 0 || !this.held.delete(idOf(record)) || this.held.size > 0) return
    this.client.resume?.([...this.limits.values()])
    this.forget()
  }

  /** For when the client is about to fetch the held records again. */
  forget(): void {
    this.held.clear()
    this.limits.clear()
  }

  private limitTo({ topic, partition, offset, leaderEpoch = -1 }: Position): void {
    const key = keyOf({ topic, partition })
    if (offset < (this.limits.get(key)?.offset ?? Infinity))
      this.limits.set(key, { topic, partition, offset, leaderEpoch })
  }
}

const idOf = (record: ConsumedRecord): string => `${keyOf(record)}:${record.offset}`
