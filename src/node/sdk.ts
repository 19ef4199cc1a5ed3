import { loadOptional } from '../support/optional-package'

export interface Sdk {
  core: typeof import('@opentelemetry/core')
  tracing: typeof import('@opentelemetry/sdk-trace-node')
  resources: typeof import('@opentelemetry/resources')
  otlp: typeof import('@opentelemetry/exporter-trace-otlp-http')
}

const PACKAGES =
  '@opentelemetry/api@1.9 @opentelemetry/core@2 @opentelemetry/resources@2 @opentelemetry/sdk-trace-node@2 ' +
  '@opentelemetry/exporter-trace-otlp-http@0.223'

export function loadSdk(): Sdk {
  return loadOptional('kafka-otel/node', PACKAGES, () => ({
    core: require('@opentelemetry/core'),
    tracing: require('@opentelemetry/sdk-trace-node'),
    resources: require('@opentelemetry/resources'),
    otlp: require('@opentelemetry/exporter-trace-otlp-http'),
  }))
}
