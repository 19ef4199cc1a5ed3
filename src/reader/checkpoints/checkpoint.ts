import { createHash } from 'node:crypto'
import type { KafkaMessage } from '../../model/record'
import type { Connection } from '../kafkajs/connection'

/** The last record read. kafkajs gives no topic id, so this is how a recreated topic is told from the old one. */
export interface Landmark {
  offset: string
  digest: string
}

export interface Position {
  /** The next offset to read. */
  next: bigint
  landmark?: Landmark
}

export type Positions = Map<number, Position>

export interface CheckpointStore {
  /** Undefined before the first run. */
  load(connection: Connection): Promise<Positions | undefined>
  save(connection: Connection, positions: Positions): Promise<void>
}

/** Copies of this package share a `CheckpointStore` under this key. Raise the version when its methods change. */
export const STORE = Symbol.for('kafka-otel.v2.checkpoint')

/** Made by `fileCheckpoint` or `groupCheckpoint`. */
export interface Checkpoint {
  readonly [STORE]: CheckpointStore
}

/** Stored in checkpoints, so what goes into the digest cannot change. */
export function landmarkOf({ offset, timestamp, key, value }: KafkaMessage): Landmark {
  const hash = createHash('sha256').update(`${timestamp},${key?.length ?? -1},${value?.length ?? -1},`)
  for (const bytes of [key, value]) if (bytes !== null) hash.update(bytes)
  return { offset, digest: hash.digest('hex').slice(0, 16) }
}
