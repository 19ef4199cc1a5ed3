// The one loop over a log's records, which readTopic and every verb that scans go through.
import type { Connection } from '../cluster/connection'
import type { FetchOptions } from '../cluster/fetch'
import { DEFAULT_MAX_BATCH_BYTES } from '../cluster/record-batches'
import { topicIdOf } from '../cluster/topics'
import type { LostRange } from './data-loss'
import { oldestFirst } from './oldest-first'
import { fetchPages, isDue, NO_END, notAllowed, wholeLog } from './pages'
import type { Cursor, Page } from './pages'
import { RecordWalker } from './record-walker'

export interface Visitor {
  readonly maxBatchBytes?: number | undefined
  /** The record is valid until `visit` returns, or until the promise that it returns settles. */
  visit(record: RecordWalker, cursor: Cursor): Promise<unknown> | void
  /** Asked before each record. */
  hasEnough?(): boolean
}

export interface WalkOptions extends Visitor, Pick<FetchOptions, 'uncommitted'> {
  /** A topic that is named here is checked after each fetch for having been recreated. */
  topicIds?: Map<string, string | undefined>
  onProgress?(): unknown
  /** Without this hook, a topic that may not be read is an error. */
  onDenied?(cursor: Cursor): void
  onLoss?(topic: string, lost: LostRange[]): void
  /** Gives the cursors for a recreated topic. Without this hook, a recreated or truncated log is read no further. */
  startAnew?(): Promise<Cursor[]>
}

/** What a walk in order of time holds for all its partitions together. */
const MERGE_BYTES = 16 * 1024 * 1024

/** Moves its cursors to their ends, and each only past records that have been visited or are gone. */
export class LogWalk {
  constructor(
    private readonly connection: Connection,
    private readonly cursors: Cursor[],
    private readonly options: WalkOptions,
  ) {}

  /** `fetchesAhead` is for a visitor that is quick with each record: the next round is fetched meanwhile. */
  async toEnd(fetchesAhead = true): Promise<void> {
    let ahead: Promise<Page[]> | undefined
    while (this.cursors.some(isDue)) {
      const pages = await this.checked(await (ahead ?? this.fetch(this.cursors)))
      ahead = undefined
      if (pages !== undefined && fetchesAhead) {
        const ends = new Map(pages.map(({ cursor, end }) => [cursor, end]))
        ahead = this.fetch(this.cursors, {}, (cursor) => ends.get(cursor) ?? cursor.next)
        // The visitor may fail before that round is awaited.
        ahead.catch(() => {})
        // Lets the requests out before the visitor takes the thread.
        await new Promise(setImmediate)
      }
      if (!(await this.visitPages(pages))) return
    }
  }

  /** One fetch, for which brokers may wait. False when it brought no records. */
  async oneRound(waitMillis: number): Promise<boolean> {
    const pages = await this.checked(await this.fetch(this.cursors, { waitMillis }))
    await this.visitPages(pages)
    return Boolean(pages?.length)
  }

  /** For a visitor that may have enough before the end, so that no partition is left out. */
  async inOrderOfTime(): Promise<void> {
    const { cursors, options } = this
    const partitionBytes = Math.min(2 ** 20, Math.ceil(MERGE_BYTES / cursors.length))
    const fetch = async (some: Cursor[]): Promise<Page[] | undefined> => {
      await options.onProgress?.()
      return this.checked(await this.fetch(some, { partitionBytes }))
    }
    for await (const record of oldestFirst(cursors, fetch, options.maxBatchBytes ?? DEFAULT_MAX_BATCH_BYTES)) {
      if (options.hasEnough?.()) break
      await options.visit(record, (record.stretch as Page).cursor)
    }
    await options.onProgress?.()
  }

  private fetch(cursors: Cursor[], options?: FetchOptions, startOf?: (cursor: Cursor) => bigint): Promise<Page[]> {
    return fetchPages(this.connection, cursors, { ...options, uncommitted: this.options.uncommitted }, startOf)
  }

  private async visitPages(pages: Page[] = []): Promise<boolean> {
    for (const page of pages) {
      if (!(await walkPage(page, this.options))) return false
      page.cursor.next = page.end
      await this.options.onProgress?.()
    }
    return true
  }

  /** Undefined when offsets have vanished under the walk, and the cursors have moved to what there is now. */
  private async checked(pages: Page[]): Promise<Page[] | undefined> {
    // After the fetch, so that the same id proves that the pages are of the same topic.
    const topics = new Set((pages.length > 0 ? pages : this.cursors).map(({ topic }) => topic))
    if ((await Promise.all([...topics].map((topic) => this.noteIfRecreated(topic)))).includes(true)) return undefined
    const refused = pages.filter(({ refusal }) => refusal !== undefined)
    for (const { cursor, refusal } of refused) {
      if (refusal !== 'denied') await this.skipWhatIsGone(cursor)
      else if (this.options.onDenied === undefined) throw notAllowed(cursor)
      else this.options.onDenied(Object.assign(cursor, { next: cursor.end }))
    }
    return refused.length === 0 ? pages : undefined
  }

  private async noteIfRecreated(topic: string): Promise<boolean> {
    const { topicIds, onLoss, startAnew } = this.options
    const known = topicIds?.get(topic)
    const topicId = known && (await topicIdOf(this.connection, topic))
    if (topicId === known) return false
    const own = this.cursors.filter((cursor) => cursor.topic === topic)
    onLoss?.(
      topic,
      own.map(({ partition, next }) => ({ partition, from: String(next), to: null })),
    )
    if (startAnew === undefined) for (const cursor of own) cursor.next = cursor.end
    else {
      topicIds!.set(topic, topicId)
      this.cursors.splice(0, Infinity, ...(await startAnew()))
    }
    return true
  }

  private async skipWhatIsGone(cursor: Cursor): Promise<void> {
    const { topic, partition, next: from } = cursor
    const [{ next: start, end }] = (await wholeLog(this.connection, [cursor])) as [Cursor]
    const isTruncated = start <= from
    const restarts = isTruncated && this.options.startAnew !== undefined
    const next = restarts || (!isTruncated && start < cursor.end) ? start : cursor.end
    Object.assign(cursor, { next, landmark: undefined }, restarts && cursor.end !== NO_END && { end })
    this.options.onLoss?.(topic, [{ partition, from: String(from), to: isTruncated ? null : String(next) }])
  }
}

/** Inflates one batch at a time. False when the visitor had enough before the page's end. */
export async function walkPage(page: Page, visitor: Visitor): Promise<boolean> {
  for (const batch of page.batches) {
    const record = new RecordWalker(batch, page, visitor.maxBatchBytes ?? DEFAULT_MAX_BATCH_BYTES)
    while (record.next()) {
      if (visitor.hasEnough?.()) return false
      const visited = visitor.visit(record, page.cursor)
      if (visited !== undefined) await visited
    }
  }
  return true
}
