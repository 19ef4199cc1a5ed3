import { activeContext, runIn } from '../../context/active'
import { suppress } from '../../context/record-context'
import { invoke } from '../../operations/operation'
import type { Call } from '../../operations/operation'

const WARNED = Symbol.for('kafka-otel.warned-of-official-instrumentation')

/** True when `@opentelemetry/instrumentation-kafkajs` has patched the method. Warns once per process. */
export function detectOfficial(client: object, methodName: string): boolean {
  if ((Reflect.get(client, methodName) as { __wrapped?: unknown } | undefined)?.__wrapped !== true) return false
  if (!Reflect.has(globalThis, WARNED)) {
    Reflect.set(globalThis, WARNED, true)
    // Not through diag, which is silent by default.
    console.warn(
      'kafka-otel: @opentelemetry/instrumentation-kafkajs is on as well, so consumer spans and metrics are doubled. ' +
        'Turn it off with OTEL_NODE_DISABLED_INSTRUMENTATIONS=kafkajs.',
    )
  }
  return true
}

/** The same call with tracing suppressed, so that the official patch starts no span and leaves our headers. */
export function suppressed(call: Call): Call {
  return { method: () => runIn(suppress(activeContext()), invoke, call), self: undefined, args: [] }
}
