import type { Cluster, Kafka } from 'kafkajs'

/** A connection to the brokers with the settings of `kafka`, not yet opened. It reads committed records only. */
export function clusterOf(kafka: Pick<Kafka, 'consumer'>): Cluster | undefined {
  let cluster: Cluster | undefined
  // kafkajs hands its cluster to partition assigners. This consumer never runs, so its group never exists.
  kafka.consumer({
    groupId: 'kafka-otel-reader',
    allowAutoTopicCreation: false,
    readUncommitted: false,
    partitionAssigners: [(given) => (cluster = given.cluster) as never],
  })
  return cluster
}
