// What the examples share, none of it about tracing.
import { Kafka, logLevel } from 'kafkajs'

export function plainKafka(clientId: string): Kafka {
  const brokers = (process.env.KAFKA_BROKERS ?? 'localhost:9092').split(',')
  return new Kafka({ clientId, brokers, logLevel: logLevel.ERROR })
}

/** On Ctrl-C or SIGTERM, disconnects the clients in order, so that the process ends by itself. */
export function disconnectOnSignal(...clients: { disconnect(): Promise<void> }[]): void {
  for (const signal of ['SIGINT', 'SIGTERM']) {
    process.once(signal, async () => {
      for (const client of clients) await client.disconnect()
    })
  }
}
