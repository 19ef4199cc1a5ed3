import type { Attributes, MeterProvider, Span, TextMapPropagator, TracerProvider } from '@opentelemetry/api'
import type { KafkaMessage, KafkaRecord, OutgoingMessage } from '../payloads/record'
import {
  aBoolean,
  aCount,
  aFunction,
  aListOfNames,
  aName,
  checkOptions,
  either,
  oneOf,
  withMethods,
  withOnly,
} from '../support/validate'
import type { Rule } from '../support/validate'
import { asChoice, asFlag, asInteger, asList, asText, asTopicsLeftOut } from '../support/variable-text'
import type { TextForm } from '../support/variable-text'
import type { IncomingTrace } from './headers/verdict'

export type Relation = 'child' | 'link'

export interface SpanSubject {
  operation: 'process' | 'send' | 'create' | 'commit'
  topic: string
  partition?: number
  /** Absent on spans that stand for several records. */
  message?: KafkaMessage | OutgoingMessage
}

// oxlint-disable-next-line typescript/no-explicit-any -- The official hook's type has no null header, and kafkajs delivers them.
type HookMessage = Omit<KafkaMessage, 'headers'> & { headers?: Record<string, any> }

export interface TraceOptions {
  /** Default: the global one, also when it is registered after the wrap. The same goes for the next two. */
  tracerProvider?: TracerProvider
  meterProvider?: MeterProvider
  /** For baggage, B3 and the rest. It never sees `traceparent` or `tracestate`. */
  propagator?: TextMapPropagator
  /** `'child'` (default) continues the producer's trace; `'link'` starts a new one, linked to it. */
  relation?: Relation | ((topic: string) => Relation)
  /** Recover re-encoded and foreign trace headers. Default: true. */
  repair?: boolean
  /** `'last'` (default), or HTTP's rule: tracestates joined, a repeated traceparent invalid. */
  repeatedHeaders?: 'last' | 'w3c'
  /** What a send does with a record that already carries a traceparent. Default: `'auto'`. */
  existingContext?: 'auto' | 'replace' | 'continue' | 'keep'
  /** A span per record in a send of several. Default: true. */
  createSpans?: boolean
  /** A span for each record of a batch, active in loops and callbacks over its messages. Default: true. */
  recordSpans?: boolean
  /** Links on one span. Default: the SDK's limit, which is also the most. */
  maxLinks?: number
  /** Past this many records in hand, a listener's span starts only when it is first needed. Default: 1,000. */
  maxOpenSpans?: number
  /** The version of the messaging conventions that names the attributes. Default: `'1.44'`. */
  semconv?: '1.44' | '1.45' | 'both'
  /** `'lean'` leaves out the record's times, epoch and attempt, and the link to a span's own parent. Default: `'full'`. */
  detail?: 'full' | 'lean'
  /** Record keys that are printable UTF-8, cut at 256 characters. Default: false. */
  captureKey?: boolean
  /** Record the message and stack of errors. Default: true. */
  captureErrorMessage?: boolean
  /** Names of headers to record. */
  captureHeaders?: readonly string[]
  /** Called before each span that has one topic starts, sampled or not, so that samplers see the result. */
  attributes?: (subject: SpanSubject) => Attributes | undefined
  /** Called with each span of one outgoing record that records, as in the official instrumentation. */
  producerHook?(span: Span, info: { topic: string; message: OutgoingMessage }): unknown
  /** The same for the `process` span of each record. */
  consumerHook?(span: Span, info: { topic: string; message: HookMessage }): unknown
  /** False: no spans, and the context still flows. Called once per delivery, and once per topic of a send. */
  shouldTrace?: (topic: string) => boolean
  /** False: no trace headers go out, forwarded ones included. Called once per topic of a send. */
  shouldInject?: (topic: string) => boolean
  /** Called once per delivery, before the handler, when a context or its tracestate was lost. Not awaited. */
  onContextProblem?: (problem: { trace: IncomingTrace; record: KafkaRecord }) => unknown
  /** Report `kafka_otel.consumer.lag` and `lag_time`. It asks for end offsets every 10 s. Default: on with metrics. */
  lag?: boolean | { intervalMs?: number }
  /** A handler that runs longer is reported as stuck. Default: the time after which the client loses its place. */
  stuckAfterMs?: number | false
  /** Write the span of a failed or stuck record even where its trace is not sampled. Default: false. */
  keepFailures?: boolean
  /** Carry the first send of a chain in baggage, and report `kafka_otel.pipeline.age`. */
  pipeline?: boolean
  /** Name each send's service and cause in baggage, for `kafka-otel map`. The default name is OpenTelemetry's. */
  lineage?: boolean | { service?: string }
  /** These three override what the client tells. */
  groupId?: string
  clientId?: string
  clusterId?: string
}

interface Declaration {
  rule: Rule
  default?: unknown
  /** The option's variables, after `KAFKA_OTEL_`. */
  from?: Record<string, TextForm>
  /** What holds when the variable cannot be read or is misspelt, where the default would let out more. */
  privately?: { value: unknown; effect: string; misspelt: RegExp }
}

const aHook: Rule = {
  expected: 'a function that is not async',
  accepts: (value) => aFunction.accepts(value) && Reflect.get(value as object, Symbol.toStringTag) !== 'AsyncFunction',
}
const asCount = asInteger(1)
const aDelay: Rule = {
  expected: 'a whole number from 1 to 2147483647',
  accepts: (value) => aCount.accepts(value) && Number(value) < 2 ** 31,
}

/** The first choice is the default. */
function choice(variable: string, ...choices: string[]): Declaration & { default: unknown } {
  return { rule: oneOf(...choices), default: choices[0], from: { [variable]: asChoice(...choices) } }
}

const DECLARATIONS = {
  tracerProvider: { rule: withMethods('getTracer') },
  meterProvider: { rule: withMethods('getMeter') },
  propagator: { rule: withMethods('inject', 'extract', 'fields') },
  relation: { ...choice('RELATION', 'child', 'link'), rule: either(oneOf('child', 'link'), aHook) },
  repair: { rule: aBoolean, default: true, from: { REPAIR: asFlag } },
  repeatedHeaders: choice('REPEATED_HEADERS', 'last', 'w3c'),
  existingContext: choice('EXISTING_CONTEXT', 'auto', 'replace', 'continue', 'keep'),
  createSpans: { rule: aBoolean, default: true, from: { CREATE_SPANS: asFlag } },
  recordSpans: { rule: aBoolean, default: true, from: { RECORD_SPANS: asFlag } },
  maxLinks: { rule: aCount, from: { MAX_LINKS: asCount } },
  maxOpenSpans: { rule: aCount, default: 1000, from: { MAX_OPEN_SPANS: asCount } },
  semconv: choice('SEMCONV', '1.44', '1.45', 'both'),
  detail: choice('DETAIL', 'full', 'lean'),
  captureKey: { rule: aBoolean, default: false, from: { CAPTURE_KEY: asFlag } },
  captureErrorMessage: {
    rule: aBoolean,
    default: true,
    from: { CAPTURE_ERROR_MESSAGE: asFlag },
    privately: { value: false, effect: "No error's text is recorded", misspelt: /_ERR?OR|_ERR_|MESSAGE|EXCEPTION/i },
  },
  captureHeaders: { rule: aListOfNames, default: [], from: { CAPTURE_HEADERS: asList } },
  attributes: { rule: aHook },
  producerHook: { rule: aFunction },
  consumerHook: { rule: aFunction },
  shouldTrace: {
    rule: aHook,
    from: { IGNORE_TOPICS: asTopicsLeftOut },
    privately: { value: () => false, effect: 'No topic gets spans', misspelt: /IGNOR/i },
  },
  shouldInject: {
    rule: aHook,
    from: { NO_INJECT_TOPICS: asTopicsLeftOut },
    privately: { value: () => false, effect: 'No topic gets trace headers', misspelt: /INJ|_NO_.*TOPIC/i },
  },
  onContextProblem: { rule: aFunction },
  lag: {
    rule: either(aBoolean, withOnly('intervalMs', aDelay)),
    from: {
      LAG: asFlag,
      LAG_INTERVAL_MS: { ...asCount, parse: (text) => asCount.parse(text) && { intervalMs: asCount.parse(text) } },
    },
  },
  stuckAfterMs: {
    rule: either(aCount, { expected: 'false', accepts: (value) => value === false }),
    from: {
      STUCK_AFTER_MS: { ...asCount, parse: (text) => (asFlag.parse(text) === false ? false : asCount.parse(text)) },
    },
  },
  keepFailures: { rule: aBoolean, from: { KEEP_FAILURES: asFlag } },
  pipeline: { rule: aBoolean, from: { PIPELINE: asFlag } },
  lineage: { rule: either(aBoolean, withOnly('service', aName)), from: { LINEAGE: asFlag } },
  groupId: { rule: aName, from: { GROUP_ID: asText } },
  clientId: { rule: aName, from: { CLIENT_ID: asText } },
  clusterId: { rule: aName, from: { CLUSTER_ID: asText } },
} satisfies Record<keyof TraceOptions, Declaration>

type Name = keyof TraceOptions
type NameWithDefault = { [N in Name]: (typeof DECLARATIONS)[N] extends { default: unknown } ? N : never }[Name]

/** Options that have been checked and completed. */
export type ResolvedOptions = Readonly<TraceOptions & Required<Pick<TraceOptions, NameWithDefault>>>

export const OPTION_TABLE: [string, Declaration][] = Object.entries(DECLARATIONS)

const column = (field: keyof Declaration): object =>
  Object.fromEntries(OPTION_TABLE.map(([name, row]) => [name, row[field]]))

export const TRACE_OPTION_RULES = column('rule') as Record<Name, Rule>

/** Every name is there, so that all resolved options have one shape, which V8 copies and reads fastest. */
export const DEFAULT_OPTIONS = { ...column('default') } as ResolvedOptions

/** The options that are set. Throws on a bad or unknown one. */
export function checkedOptions(options: TraceOptions | undefined): TraceOptions {
  checkOptions(options, TRACE_OPTION_RULES)
  return Object.fromEntries(Object.entries(options ?? {}).filter(([, value]) => value !== undefined))
}
