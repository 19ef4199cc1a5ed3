// The first committed record at or after each of many offsets, with as few fetches as will do.
import type { Connection } from '../../cluster/connection'
import { keyOf } from '../../payloads/record'
import type { KafkaRecord, TopicPartition } from '../../payloads/record'
import { fetchPages, isDue, notAllowed } from '../../reader/pages'
import type { Cursor } from '../../reader/pages'
import { walkPage } from '../../reader/walk'
import { detached } from '../read/rows'
import { printNotice } from '../terminal'

export interface Lookup extends TopicPartition {
  readonly key: string
  readonly from: bigint
  readonly end: bigint
  /** Null when there is no record before `end`. It stays undefined where the partition cannot be read. */
  found?: KafkaRecord | null
}

/** The lookups of one partition that are still open, the latest first. */
interface Search extends Cursor {
  open: Lookup[]
}

const MIB = 1024 * 1024

export async function findNextRecords(connection: Connection, lookups: Lookup[], maxBatchBytes: number): Promise<void> {
  const searches = new Map<string, Search>()
  for (const lookup of lookups.toSorted((a, b) => Number(b.from - a.from))) {
    const { topic, partition, from, end } = lookup
    const search = searches.get(keyOf(lookup)) ?? { topic, partition, next: from, end, open: [] }
    searches.set(keyOf(lookup), search)
    search.next = from
    search.open.push(lookup)
  }
  const denied = new Set<string>()
  let partitionBytes = MIB / 64
  for (let due = [...searches.values()]; due.length > 0; due = due.filter(isDue)) {
    const pages = await fetchPages(connection, due, { partitionBytes })
    // A batch that is larger than its partition's share is left out of the answer.
    if (pages.length < due.length / 2 && pages.length * partitionBytes < MIB)
      partitionBytes = Math.min(MIB, 4 * partitionBytes)
    for (const page of pages) {
      const search = page.cursor as Search
      const { open } = search
      if (page.refusal === 'denied') denied.add(notAllowed(page).message)
      if (page.refusal !== undefined) open.length = 0
      await walkPage(page, {
        maxBatchBytes,
        hasEnough: () => open.length === 0,
        visit(record) {
          for (let found; open.length > 0 && open.at(-1)!.from <= record.offset;)
            open.pop()!.found = found ??= detached(record)
        },
      })
      const from = open.at(-1)?.from ?? search.end
      search.next = from > page.end ? from : page.end
      if (!isDue(search)) for (const lookup of open) lookup.found = null
    }
  }
  for (const message of denied) printNotice(`${message} Its lag is by offsets alone.`)
}
