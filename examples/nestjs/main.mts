// A NestJS microservice, and a client that emits it an event and sends it a request. Each stays in its caller's trace.
import 'reflect-metadata'
import { Controller, Module } from '@nestjs/common'
import { NestFactory } from '@nestjs/core'
import { EventPattern, MessagePattern, Payload, RpcException } from '@nestjs/microservices'
import { trace } from '@opentelemetry/api'
import { activeRecord, enrich } from 'kafka-otel'
import { json } from 'kafka-otel/decoders'
import { lastValueFrom } from 'rxjs'
import type { Observable } from 'rxjs'
import { TracedClient, TracedServer } from './traced-transport.mjs'

interface Order {
  id: number
}

const [orders = 'orders', quotes = 'quotes'] = process.argv.slice(2)
const decode = { value: json<Order>() }

@Controller()
class ShopController {
  @EventPattern<Record<string, Order>>(orders)
  async placed(@Payload() order: Order): Promise<void> {
    const { value, metadata, trace: incoming } = await enrich(activeRecord()!, { decode })
    trace.getActiveSpan()?.setAttribute('order.id', String(order.id))
    console.log(`order ${value?.id} at offset ${metadata.offset}, context ${incoming.status}`)
  }

  @MessagePattern(quotes)
  quote(@Payload() { items }: { items: number }): { price: number } {
    if (items < 1) throw new RpcException('nothing to quote')
    return { price: 3 * items }
  }
}

@Module({ controllers: [ShopController] })
class ShopModule {}

const options = {
  client: { brokers: (process.env.KAFKA_BROKERS ?? 'localhost:9092').split(',') },
  consumer: { groupId: `${orders}-shop`, maxWaitTimeInMs: 200 },
  subscribe: { fromBeginning: true },
}
const app = await NestFactory.createMicroservice(ShopModule, { strategy: new TracedServer(options), logger: ['error'] })
const client = new TracedClient(options)
client.subscribeToResponseOf(quotes)
await Promise.all([app.listen(), client.connect()])
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => Promise.all([client.close(), app.close()]))

function inRequest<T>(name: string, call: () => Observable<T>): Promise<T> {
  return trace.getTracer('shop').startActiveSpan(name, (span) => lastValueFrom(call()).finally(() => span.end()))
}

await inRequest('POST /orders', () => client.emit(orders, { id: 1 }))
const { price } = await inRequest('GET /quote', () => client.send<{ price: number }>(quotes, { items: 2 }))
console.log(`quoted ${price}`)
await inRequest('GET /no-quote', () => client.send(quotes, { items: 0 })).catch(({ message }) => console.log(message))
