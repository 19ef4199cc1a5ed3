// The whole recipe: Nest's two Kafka classes, each making a wrapped Kafka.
import { ClientKafka, ServerKafka } from '@nestjs/microservices'
import { traceKafka } from 'kafka-otel'

export class TracedServer extends ServerKafka {
  override async createClient<T>(): Promise<T> {
    return traceKafka(await super.createClient<T & object>())
  }
}

export class TracedClient extends ClientKafka {
  override async createClient<T>(): Promise<T> {
    return traceKafka(await super.createClient<T & object>())
  }
}
