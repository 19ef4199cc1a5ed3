import type { Cluster, Kafka } from 'kafkajs'

/** A connection to the brokers with the settings of `kafka`, not yet opened. By default it reads committed records only. */
export function clusterOf(kafka: Pick<Kafka, 'consumer'>, readUncommitted = false): Cluster | undefined {
  let cluster: Cluster | undefined
  // kafkajs hands its cluster to partition assigners. This consumer never runs, so its group never exists.
  kafka.consumer({
    groupId: 'kafka-otel-reader',
    allowAutoTopicCreation: false,
    readUncommitted,
    partitionAssigners: [(given) => (cluster = given.cluster) as never],
  })
  return cluster
}
