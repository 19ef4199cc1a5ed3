import type { SpanContext } from '@opentelemetry/api'
import type { ConsumedRecord } from '../payloads/record'
import { performance } from '../support/globals'
import type { BatchHandling } from './batch-handling'
import type { Failure } from './failure'
import { SAMPLED_FLAG } from './headers/traceparent'
import type { Partition } from './partition'
import { RecordHandling } from './record-handling'

/** A record of a batch. Its span covers the turns that the application gives it, or else the batch's time. */
export class BatchRecord extends RecordHandling {
  hasHadTurn = false
  private turns = 0

  constructor(
    private readonly batch: BatchHandling,
    partition: Partition,
    record: ConsumedRecord,
    times: number,
  ) {
    super(batch.client, partition, record, times, undefined, undefined, batch)
  }

  override get isOver(): boolean {
    return super.isOver && this.batch.isOver
  }

  override enter(): void {
    if (super.isOver) return
    super.enter()
    if (!this.hasHadTurn && !this.hasStarted) this.startedAt = performance.now()
    this.hasHadTurn = true
    // So that a stuck handler is named by the very record.
    if (this.turns++ === 0 && this.client.health) this.partition.open.set(this, this.partition.position.moves)
    this.batch.countTurns(1)
  }

  override leave(failure?: Failure): void {
    if (super.isOver) return
    this.workedUntil = performance.now()
    if (--this.turns === 0) this.partition.open.delete(this)
    this.batch.countTurns(-1)
    super.leave(failure)
  }

  protected override linkBesides(): SpanContext | undefined {
    // A link to a span that is not stored would lead nowhere.
    const own = this.batch.span?.spanContext()
    return own !== undefined && own.traceFlags & SAMPLED_FLAG ? own : undefined
  }

  /** The batch's one duration stands for all of its records. */
  protected override measureDuration(): void {}
}
