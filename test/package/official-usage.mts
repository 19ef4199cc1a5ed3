// Compiled, and never run: hooks that were written for the official instrumentation fit ours.
import type { KafkaJsInstrumentationConfig } from '@opentelemetry/instrumentation-kafkajs'
import { KafkaInstrumentation } from 'kafka-otel/instrumentation'

declare const { producerHook, consumerHook }: KafkaJsInstrumentationConfig

new KafkaInstrumentation({ producerHook, consumerHook }).disable()
new KafkaInstrumentation({
  producerHook: (span, { message }) => span.setAttribute('key', message.key?.toString() ?? ''),
  consumerHook: (span, { topic, message }) => span.setAttribute(topic, message.headers?.tenant?.toString() ?? ''),
}).disable()
