// The two loops over a log's records, which every read and every scan goes through.
import { oldestFirst } from './oldest-first'
import { walkersOf } from './pages'
import type { Cursor, Page } from './pages'
import type { RecordWalker } from './record-walker'

export interface Visitor {
  readonly maxBatchBytes: number
  /** The record is valid until this returns, or until the promise that it returns settles. */
  visit(record: RecordWalker): Promise<unknown> | void
  /** Asked before each record. */
  hasEnough(): boolean
}

/** False when the visitor had enough before the page's end. */
export async function walkPage(page: Page, visitor: Visitor): Promise<boolean> {
  for (const record of walkersOf(page, visitor.maxBatchBytes)) {
    while (record.next()) {
      if (visitor.hasEnough()) return false
      const visited = visitor.visit(record)
      if (visited !== undefined) await visited
    }
  }
  return true
}

export async function walkOldestFirst(
  cursors: readonly Cursor[],
  fetch: (cursors: Cursor[]) => Promise<Page[] | undefined>,
  visitor: Visitor,
): Promise<void> {
  for await (const record of oldestFirst(cursors, fetch, visitor.maxBatchBytes)) {
    if (visitor.hasEnough()) break
    await visitor.visit(record)
  }
}
