// Reads over AMQP what a Java producer wrote to Event Hubs over Kafka. Pass `processEvents` to the SDK's subscribe().
import type { PartitionContext, ReceivedEventData } from '@azure/event-hubs'
import { enrich, withRecordSpan } from 'kafka-otel'
import { json, long } from 'kafka-otel/decoders'
import { fromEventHubs } from 'kafka-otel/sources'

const decode = { key: long(), value: json<{ id: number | bigint }>() }

export async function processEvents(events: ReceivedEventData[], context: PartitionContext): Promise<void> {
  for (const event of events) {
    const record = fromEventHubs(event, { topic: context.eventHubName, partition: context.partitionId })
    await withRecordSpan(record, async () => {
      const { key, value } = await enrich(record, { decode })
      console.log(`customer ${key} placed order ${value?.id}`)
    })
  }
}
