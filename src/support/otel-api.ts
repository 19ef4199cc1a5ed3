// What the code uses for every record. The API exports through getters, which V8 calls anew at each use.
import * as api from '@opentelemetry/api'

export const { context, metrics, propagation, trace, ROOT_CONTEXT } = api
export const { CLIENT, CONSUMER, INTERNAL, PRODUCER } = api.SpanKind
