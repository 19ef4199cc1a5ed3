// Load this before the service: node --import tsx --import ./tracing.mts service.mts
// OTEL_SERVICE_NAME and OTEL_EXPORTER_OTLP_ENDPOINT say who the service is and where its spans go.
import { startTracing } from 'kafka-otel/node'

startTracing()
