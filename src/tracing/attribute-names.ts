import type { ResolvedOptions } from './options'

// The messaging conventions are still in development, so their names are copied rather than imported.
export const ATTR = {
  operationName: 'messaging.operation.name',
  operationType: 'messaging.operation.type',
  destination: 'messaging.destination.name',
  partition: 'messaging.destination.partition.id',
  group: 'messaging.consumer.group.name',
  clientId: 'messaging.client.id',
  batchCount: 'messaging.batch.message_count',
  serverAddress: 'server.address',
  serverPort: 'server.port',
  errorType: 'error.type',
  referenceType: 'opentracing.ref_type',
  timestamp: 'kafka_otel.record.timestamp',
  timestampType: 'kafka_otel.record.timestamp_type',
  leaderEpoch: 'kafka_otel.record.leader_epoch',
  queueTime: 'kafka_otel.record.queue_time_ms',
  recordOutcome: 'kafka_otel.record.outcome',
  firstTopic: 'kafka_otel.record.first_topic',
  attempt: 'kafka_otel.record.attempt',
  consumerEvent: 'kafka_otel.consumer.event',
  consumerReason: 'kafka_otel.consumer.reason',
  delivery: 'kafka_otel.record.delivery',
  sampledLate: 'kafka_otel.sampled_late',
  pipelineOrigin: 'kafka_otel.pipeline.origin',
  headerPrefix: 'kafka_otel.header.',
  contextStatus: 'kafka_otel.context.status',
  contextReason: 'kafka_otel.context.reason',
  contextReasons: 'kafka_otel.context.reasons',
  linksDropped: 'kafka_otel.links.dropped',
  transactionOutcome: 'kafka_otel.transaction.outcome',
} as const

export type Spellings = readonly [string] | readonly [string, string]

/** The attributes that conventions 1.45 renamed. */
export type RenamedAttributes = Record<'system' | 'offset' | 'key' | 'tombstone' | 'clusterId', Spellings>

function renamed(choose: (before: string, after: string) => Spellings): RenamedAttributes {
  return {
    system: choose('messaging.system', 'messaging.system.name'),
    offset: choose('messaging.kafka.offset', 'kafka.offset'),
    key: choose('messaging.kafka.message.key', 'kafka.message.key'),
    tombstone: choose('messaging.kafka.message.tombstone', 'kafka.message.tombstone'),
    clusterId: choose('messaging.kafka.cluster.id', 'kafka.cluster.id'),
  }
}

export const RENAMED: Record<ResolvedOptions['semconv'], RenamedAttributes> = {
  '1.44': renamed((before) => [before]),
  '1.45': renamed((_, after) => [after]),
  both: renamed((before, after) => [before, after]),
}
