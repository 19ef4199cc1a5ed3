import type { IncomingTrace, Reason } from '../../tracing/headers/verdict'
import type { Agent } from '../../tracing/headers/vendors'

type Foreign = Exclude<NonNullable<IncomingTrace['source']>, 'traceparent' | 'propagator'>
export type Finding = Reason | Foreign | 'absent' | 'other-header' | 'all-unsampled' | 'one-trace'

export interface Advice {
  cause: string
  fix: string
}

const USE_A_PROPAGATOR = 'Let an OpenTelemetry propagator, or traceProducer, write the header.'
const FOREIGN_FIX = 'kafka-otel reads it. For other consumers, have the producer write traceparent as well.'
const NO_SPAN: Advice = {
  cause: 'The producer wrote out an invalid span context: no SDK was registered, or no span was active.',
  fix: 'Start the SDK before the producer, and write no header when there is no span.',
}

export const ADVICE: Record<Finding, Advice> = {
  absent: {
    cause: 'The producer is not instrumented, writes another format such as B3, or a hop drops headers.',
    fix: 'Wrap the producer with traceProducer, or turn on W3C propagation there; have relays copy headers.',
  },
  'all-unsampled': {
    cause: 'No context here is sampled, so consumers that follow their parent export no span.',
    fix: "Check OTEL_TRACES_SAMPLER and its ratio in the pipeline's first service.",
  },
  'one-trace': {
    cause: 'Every context here is of one trace: the producer reuses a header, or sends under a span that never ends.',
    fix: 'Write the header anew for each record, and start a new trace for each unit of work.',
  },
  empty: {
    cause: 'The producer sets the header even when it has no context.',
    fix: 'Leave the header out when there is no span.',
  },
  'too-long': {
    cause: 'Over 512 bytes: other data went into the header, or each hop appends to it.',
    fix: 'Replace the header on each send rather than add to it.',
  },
  'bad-format': {
    cause: 'Not version-traceid-parentid-flags: built by hand, cut short, or in a binary format.',
    fix: USE_A_PROPAGATOR,
  },
  'bad-version': { cause: 'The version field is ff, or is not hex.', fix: 'Write version 00.' },
  'uppercase-hex': {
    cause: 'The ids were formatted by hand in upper case, and W3C allows lower case only.',
    fix: USE_A_PROPAGATOR,
  },
  'zero-trace-id': NO_SPAN,
  'zero-parent-id': NO_SPAN,
  'comma-joined': {
    cause: 'An HTTP proxy or bridge joined repeated headers with a comma.',
    fix: 'Send one traceparent to the bridge: remove the old one before adding the new.',
  },
  repeated: {
    cause: 'A hop copied the old headers and added its own. Readers that take the first value get the wrong parent.',
    fix: 'Remove traceparent before adding it again.',
  },
  'amqp-encoded': {
    cause: 'Sent to Event Hubs over AMQP, which leaves a type prefix on each header.',
    fix: 'kafka-otel repairs it. For other consumers, strip the prefix, or produce over the Kafka protocol.',
  },
  'json-quoted': {
    cause: "A JSON header mapper, such as Spring's, put quotes around the value.",
    fix: 'kafka-otel repairs it. For other consumers, map the trace headers as raw bytes.',
  },
  base64: {
    cause: 'A header converter in Kafka Connect or MirrorMaker 2 encoded the value.',
    fix: 'kafka-otel repairs it. For other consumers, set header.converter to ByteArrayConverter.',
  },
  'tracestate-dropped': {
    cause: 'The tracestate has a malformed member or more than 32. The trace itself is kept.',
    fix: 'Write lower-case keys, and values in printable ASCII with no comma or equals sign.',
  },
  'diagnostic-id': { cause: 'An Azure SDK wrote the context under Diagnostic-Id only.', fix: FOREIGN_FIX },
  cloudevents: { cause: 'A CloudEvents SDK wrote the context under ce_traceparent only.', fix: FOREIGN_FIX },
  masstransit: { cause: 'MassTransit wrote the context under MT-Activity-Id only.', fix: FOREIGN_FIX },
  'other-header': {
    cause: 'The producer, or a bridge, writes the context under a name of its own.',
    fix: 'Have it write traceparent as well, or give the consumer a propagator that reads this header.',
  },
  elastic: { cause: 'An Elastic APM agent wrote its binary header only.', fix: FOREIGN_FIX },
  sentry: { cause: "Sentry's SDK wrote the context under sentry-trace only.", fix: FOREIGN_FIX },
}

const readWith = (name: string): string => `add ${name} to OTEL_PROPAGATORS in the consumers`

const AGENT_FIXES: Partial<Record<Agent, string>> = {
  B3: readWith('b3'),
  Jaeger: readWith('jaeger'),
  OpenTracing: readWith('ottrace'),
  'X-Ray': readWith('xray'),
  Datadog: "add tracecontext to the producer's DD_TRACE_PROPAGATION_STYLE",
}

export function adviceFor(agent: Agent): Advice {
  const how = AGENT_FIXES[agent] ?? 'wrap it with traceProducer'
  return {
    cause: `The producer writes the context in the format of ${agent} only.`,
    fix: `Have the producer write traceparent as well, or ${how}.`,
  }
}
