// Makes room for a consumer's backlog in the batch processors of the application's own SDK. Flushing them as they fill
// would need no private field, but a backlog comes with no turn of the event loop, and an exporter drops its 31st request.
import { getHeapStatistics } from 'node:v8'
import { textVariable } from './environment'

interface BatchProcessor {
  _maxQueueSize?: number
  _finishedSpans: unknown[]
  _flushOneBatch?(): Promise<void>
  _flushAll?(): Promise<void>
}

const STOCK_SIZE = 2048
/** A waiting span takes about 1.5 KB, so a full queue takes at most a tenth of the heap. */
const SIZE = Math.min(65_536, Math.floor(getHeapStatistics().heap_size_limit / 16_384))
const REQUESTS_AT_ONCE = 8

export function widenStockQueues(provider: object): void {
  const sdk = provider as { _activeSpanProcessor?: { _spanProcessors?: BatchProcessor[] } }
  for (const processor of sdk._activeSpanProcessor?._spanProcessors ?? []) {
    const { _maxQueueSize: size, _flushAll: flushAll, _flushOneBatch: flushOne } = processor
    if (size !== STOCK_SIZE || SIZE <= size || !flushAll || !flushOne || textVariable('OTEL_BSP_MAX_QUEUE_SIZE'))
      continue
    processor._maxQueueSize = SIZE
    // The stock flush sends every batch at once. This one ends also while spans come faster than they leave.
    processor._flushAll = async () => {
      for (let rounds = SIZE / STOCK_SIZE; rounds > 0 && processor._finishedSpans.length > STOCK_SIZE; rounds--)
        await Promise.all(Array.from({ length: REQUESTS_AT_ONCE }, () => flushOne.call(processor)))
      return flushAll.call(processor)
    }
  }
}
