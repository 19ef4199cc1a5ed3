import { activeContext, runIn } from '../../context/active'
import { suppress } from '../../context/record-context'
import { invoke } from '../../support/call'
import type { Call } from '../../support/call'
import { warnOnce } from '../../support/report'

/** True when `@opentelemetry/instrumentation-kafkajs` has patched the method. Warns once per process. */
export function detectOfficial(client: object, methodName: string): boolean {
  if ((Reflect.get(client, methodName) as { __wrapped?: unknown } | undefined)?.__wrapped !== true) return false
  warnOnce(
    'official instrumentation',
    () =>
      '@opentelemetry/instrumentation-kafkajs is on as well, so consumer spans and metrics are doubled. ' +
      'Turn it off with OTEL_NODE_DISABLED_INSTRUMENTATIONS=kafkajs.',
  )
  return true
}

/** The same call with tracing suppressed, so that the official patch starts no span and leaves our headers. */
export function suppressed(call: Call): Call {
  return { method: () => runIn(suppress(activeContext()), invoke, call, undefined), self: undefined, args: [] }
}
