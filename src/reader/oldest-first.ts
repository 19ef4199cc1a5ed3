// The records of several partitions in order of time, for a read that will stop before their end.
import type { Cursor, Page } from './pages'
import { isDue } from './pages'
import type { RecordBatch } from '../cluster/record-batches'
import { RecordWalker } from './record-walker'

/** One partition's place in its current page. */
class Lane {
  page: Page | undefined
  private batches: RecordBatch[] = []
  /** Standing on the next record, once a batch has been inflated. */
  record: RecordWalker | undefined

  constructor(readonly cursor: Cursor) {}

  load(page: Page): void {
    this.page = page
    this.batches = page.batches.toReversed()
    this.settle()
  }

  /** A batch's header has its first record's time, so it stays compressed until its turn may have come. */
  get time(): number {
    return this.record?.timestamp ?? this.batches.at(-1)!.firstTimestamp
  }

  inflate(maxBatchBytes: number): void {
    this.record = new RecordWalker(this.batches.pop()!, this.page!, maxBatchBytes)
    this.advance()
  }

  advance(): void {
    if (!this.record!.next()) this.record = undefined
    this.settle()
  }

  private settle(): void {
    if (this.record !== undefined) this.cursor.next = this.record.offset
    else if (this.batches.length === 0) [this.cursor.next, this.page] = [this.page!.end, undefined]
  }
}

/**
 * Yields each record in turn, and moves its cursor past it when it is asked for the next.
 * `fetch` gives pages with no refusal; where it has moved cursors instead, it gives undefined.
 */
export async function* oldestFirst(
  cursors: readonly Cursor[],
  fetch: (cursors: Cursor[]) => Promise<Page[] | undefined>,
  maxBatchBytes: number,
): AsyncGenerator<RecordWalker> {
  let lanes = cursors.map((cursor) => new Lane(cursor))
  for (;;) {
    const empty = lanes.filter(({ page, cursor }) => page === undefined && isDue(cursor))
    if (empty.length > 0) {
      const pages = await fetch(empty.map(({ cursor }) => cursor))
      if (pages === undefined) lanes = cursors.map((cursor) => new Lane(cursor))
      for (const page of pages ?? []) empty.find(({ cursor }) => cursor === page.cursor)!.load(page)
      continue
    }
    let oldest: Lane | undefined
    for (const lane of lanes)
      if (lane.page !== undefined && (oldest === undefined || lane.time < oldest.time)) oldest = lane
    if (oldest === undefined) return
    if (oldest.record === undefined) {
      oldest.inflate(maxBatchBytes)
      continue
    }
    const { record, cursor } = oldest
    yield record
    cursor.next = record.offset + 1n
    oldest.advance()
  }
}
