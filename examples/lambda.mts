// An AWS Lambda handler for an MSK or self-managed Kafka trigger. Each record continues its producer's trace.
import { eachEvent } from 'kafka-otel'
import { json } from 'kafka-otel/decoders'
import { startTracing } from 'kafka-otel/node'
import { fromLambda } from 'kafka-otel/sources'
import type { LambdaKafkaEvent } from 'kafka-otel/sources'

const tracing = startTracing()

const handleOrder = eachEvent(({ value, metadata }) => console.log(`order ${value?.id} at offset ${metadata.offset}`), {
  decode: { value: json<{ id: number }>() },
})

export async function handler(event: LambdaKafkaEvent): Promise<void> {
  try {
    for (const record of fromLambda(event)) await handleOrder(record)
  } finally {
    // Lambda freezes the process between invocations, and may never thaw it.
    await tracing.forceFlush()
  }
}
