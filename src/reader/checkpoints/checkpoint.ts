import { createHash } from 'node:crypto'
import type { KafkaMessage } from '../../payloads/record'
import type { Connection } from '../../cluster/connection'

/** The last record read. It tells a truncated log from the old one, and a recreated topic where there is no id. */
export interface Landmark {
  offset: string
  digest: string
}

export interface Position {
  /** The next offset to read. */
  next: bigint
  landmark?: Landmark | undefined
}

export interface Saved {
  /** Unknown in version 1, and from brokers older than 2.8. */
  topicId: string | undefined
  positions: Map<number, Position>
}

/** A checkpoint that one run has to itself. */
export interface OpenCheckpoint {
  /** Undefined before the first run. */
  readonly saved: Saved | undefined
  save(state: Saved): Promise<void>
  /** Never rejects. */
  close(): Promise<void>
}

/** Copies of this package share what opens a checkpoint under this key. Raise the version when that changes. */
export const OPEN = Symbol.for('kafka-otel.v2.checkpoint')

/** Made by `fileCheckpoint` or `groupCheckpoint`. */
export interface Checkpoint {
  readonly [OPEN]: (connection: Connection, topic: string) => Promise<OpenCheckpoint>
}

/** Stored in checkpoints, so what goes into the digest cannot change. */
export function landmarkOf({ offset, timestamp, key, value }: KafkaMessage): Landmark {
  const hash = createHash('sha256').update(`${timestamp},${key?.length ?? -1},${value?.length ?? -1},`)
  for (const bytes of [key, value]) if (bytes !== null) hash.update(bytes)
  return { offset, digest: hash.digest('hex').slice(0, 16) }
}
