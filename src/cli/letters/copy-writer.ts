// Writes a replay's copies of letters, in batches and at its pace.
import { setTimeout as sleep } from 'node:timers/promises'
import type { Appender, RawRecord } from '../../cluster/produce'
import { keyOf } from '../../payloads/record'
import type { TopicPartition } from '../../payloads/record'
import { DLQ, replayedHeader } from '../../tracing/letters/layouts'
import type { ReplayedLetter } from '../../tracing/letters/layouts'
import { restoredHeaders } from '../../tracing/letters/kept-headers'
import type { RecordWalker } from '../../reader/record-walker'

interface Copy extends RawRecord {
  letter: ReplayedLetter
}

const REPLAYED = Buffer.from(DLQ.replayed)
/** Well under what a topic takes by default, also when all of it goes to one partition. */
const FLUSH_BYTES = 512 * 1024
const FLUSH_RECORDS = 1000
const LEAST_PAUSE_MILLIS = 20

export function placeOf({ stretch: { topic, partition }, offset, timestamp }: RecordWalker): ReplayedLetter {
  return { topic, partition, offset: String(offset), timestamp }
}

export class CopyWriter {
  sent = 0
  private readonly queues = new Map<string, { place: TopicPartition; copies: Copy[] }>()
  private bytes = 0
  private records = 0
  private dueAt = 0

  constructor(
    private readonly appender: Appender,
    private readonly beforeWrite: () => Promise<void>,
    private readonly perSecond: number | undefined,
    private readonly onRefusal: (letter: ReplayedLetter, why: string) => void,
  ) {}

  /** Gives a promise when the reader has to wait. */
  add(letter: RecordWalker, place: TopicPartition): Promise<void> | undefined {
    const copy = copyOf(letter, place.topic)
    const key = keyOf(place)
    if (!this.queues.get(key)?.copies.push(copy)) this.queues.set(key, { place, copies: [copy] })
    this.bytes += copy.headers.reduce(
      (sum, [name, value]) => sum + name.length + (value?.length ?? 0),
      letter.keyLength + letter.valueLength,
    )
    if (this.perSecond !== undefined) {
      // Time that was lost is not made up for in a burst.
      this.dueAt = Math.max(this.dueAt, performance.now() - LEAST_PAUSE_MILLIS) + 1000 / this.perSecond
      if (this.dueAt > performance.now() + LEAST_PAUSE_MILLIS)
        return this.flush().then(() => sleep(Math.max(0, this.dueAt - performance.now())))
    }
    return ++this.records >= FLUSH_RECORDS || this.bytes >= FLUSH_BYTES ? this.flush() : undefined
  }

  async flush(): Promise<void> {
    const queues = [...this.queues.values()]
    this.queues.clear()
    this.bytes = this.records = 0
    if (queues.length > 0) await this.beforeWrite()
    const writes = queues.map(({ place, copies }) =>
      this.appender.append(place, copies, (done, refusal) => {
        if (refusal === undefined) this.sent += done.length
        else this.onRefusal(done[0]!.letter, `${place.topic} does not take it: ${refusal.message}`)
      }),
    )
    // Every write is awaited, so that the count is right when one fails.
    for (const result of await Promise.allSettled(writes)) if (result.status === 'rejected') throw result.reason
  }
}

/** A view of the letter's bytes would keep its whole fetch in memory. */
const own = (bytes: Buffer | null): Buffer | null => bytes && Buffer.from(bytes)

function copyOf(record: RecordWalker, destination: string): Copy {
  const letter = placeOf(record)
  const mark: Copy['headers'][number] = [REPLAYED, Buffer.from(replayedHeader(letter, destination))]
  return { letter, key: own(record.key()), value: own(record.value()), headers: [...headersOf(record), mark] }
}

/** The headers that a copy takes over from its letter, in their order. */
function headersOf(record: RecordWalker): Copy['headers'] {
  const headers: Copy['headers'] = []
  for (record.rewindHeaders(); record.nextHeader();) {
    const { bytes, nameStart, nameLength, headerStart, headerLength } = record
    const name = Buffer.from(bytes.subarray(nameStart, nameStart + nameLength))
    if (!name.equals(REPLAYED))
      headers.push([name, headerLength < 0 ? null : own(bytes.subarray(headerStart, headerStart + headerLength))])
  }
  return restoredHeaders(headers)
}
