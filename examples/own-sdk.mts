// For a service that has an SDK of its own. Load this first: node --import tsx --import ./own-sdk.mts service.mts
import { NodeSDK } from '@opentelemetry/sdk-node'
import { KafkaInstrumentation } from 'kafka-otel/instrumentation'
import { otlpSpanProcessor } from 'kafka-otel/node'

new NodeSDK({
  instrumentations: [new KafkaInstrumentation({ captureKey: true })],
  // Optional. It costs less than the stock batch processor, and counts the spans that it loses.
  spanProcessors: [otlpSpanProcessor()],
}).start()
