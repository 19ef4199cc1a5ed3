import type { TopicPartition } from '../payloads/record'
import { describeOperation } from './attributes'
import type { OperationAttributes, OperationName } from './attributes'
import type { Handling } from './handling'
import { Position } from './health/position'
import type { TracedClient } from './traced-client'

/** Each handler's options and each change of identity can name an operation anew. */
const MAX_NAMINGS = 8

/** A client's use of one partition. A call that names no partition, or no one topic, has one of its own. */
export class Partition implements TopicPartition {
  readonly position = new Position()
  /** Oldest first, each with the count of the position's moves at its start. A move makes the work void. */
  readonly open = new Map<Handling, number>()
  /** When a handler of this partition last called `heartbeat()`. */
  heartbeatAt = 0
  private operations: OperationAttributes[] = []

  constructor(
    readonly topic: string,
    readonly partition: number,
  ) {}

  /** The span's name, and the attributes of the span and the metrics. */
  attributesOf(client: TracedClient, operation: OperationName): OperationAttributes {
    for (const known of this.operations)
      if (known.operation === operation && known.naming === client.naming) return known
    const made = describeOperation(
      client,
      operation,
      this.topic || undefined,
      this.partition < 0 ? undefined : this.partition,
    )
    this.operations = [made, ...this.operations.slice(0, MAX_NAMINGS - 1)]
    return made
  }

  /** They are made again at the next use. */
  forgetAttributes(): void {
    this.operations = []
  }

  /** The open handling's record that is furthest behind. */
  oldestUnfinished(): { offset: number; timestamp: number | null } | undefined {
    let oldest
    for (const [handling, moves] of this.open) {
      const [record] = moves === this.position.moves ? handling.unfinishedIn(this) : []
      const offset = Number(record?.offset)
      if (offset < (oldest?.offset ?? Infinity)) oldest = { offset, timestamp: record!.timestamp }
    }
    return oldest
  }
}

/** A subscription by pattern can meet new topics for ever. At least this many of the latest are kept, and at most twice it. */
const KEPT_TOPICS = 10_000
/** Attributes take several times the memory of a position, and go after this many new topics. */
const NAMED_TOPICS = 1000

/** All the partitions of one client. */
export class Partitions {
  private topics = new Map<string, Partition[]>()
  private earlierTopics = new Map<string, Partition[]>()

  of(topic = '', partition = -1): Partition {
    const partitions = this.topics.get(topic) ?? this.meet(topic)
    return (partitions[partition + 1] ??= new Partition(topic, partition))
  }

  /** Those that have an open handling. */
  busy(): Partition[] {
    return this.all().filter(({ open }) => open.size > 0)
  }

  private all(): Partition[] {
    return [...this.earlierTopics.values(), ...this.topics.values()].flat()
  }

  private meet(topic: string): Partition[] {
    const partitions = this.earlierTopics.get(topic) ?? []
    this.earlierTopics.delete(topic)
    if (this.topics.size % NAMED_TOPICS === 0) for (const partition of this.all()) partition.forgetAttributes()
    if (this.topics.size === KEPT_TOPICS) [this.earlierTopics, this.topics] = [this.topics, new Map()]
    this.topics.set(topic, partitions)
    return partitions
  }
}
