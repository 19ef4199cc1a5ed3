import { invoke } from '../../../support/call'
import type { Call } from '../../../support/call'
import { warnOnce } from '../../../support/report'
import { activeContext, runIn, suppress } from '../../context'
import { isShim } from '../shared/intercept'

/** True when `@opentelemetry/instrumentation-kafkajs` has patched the method. Warns once per process. */
export function detectOfficial(client: object, methodName: string): boolean {
  if (!isShim(Reflect.get(client, methodName))) return false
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

/** Leaves a new client with its own methods, so that each operation gets our span alone. */
export function removeOfficialPatch(client: object): void {
  for (const name of ['send', 'sendBatch', 'transaction', 'run']) {
    const method: unknown = Reflect.get(client, name)
    if (isShim(method)) method.__unwrap?.()
  }
}
