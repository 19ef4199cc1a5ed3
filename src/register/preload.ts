// What `kafka-otel/register` does once a Kafka client has loaded.
import { applyEnvironment, debug } from '../node/environment'
import { followsLinks } from '../node/provider-settings'
import { hasProvider, startSdk } from '../node/start-tracing'
import { processDefaults } from '../model/settings'
import { warn } from '../support/report'
import type { ClientModule } from './client-modules'
import { flushAfterDisconnect } from './disconnect'
import { addOwner, patchClient } from './patch'
import { flushBeforeSignals } from './signals'
import { optionsFromVariables } from './variables'

let hasStarted = false
let hasMadeClient = false

export function traceClientModule(client: ClientModule): void {
  if (!hasStarted) {
    hasStarted = true
    applyEnvironment()
    processDefaults.afterDisconnect = flushAfterDisconnect
    addOwner({ options: optionsFromVariables(), beforeClient: startExport, isFallback: true })
  }
  patchClient(client)
}

/** As late as this, so that an application that sets up its own SDK has had the time to. */
function startExport(): void {
  if (hasMadeClient) return
  hasMadeClient = true
  if (hasProvider()) {
    if (followsLinks()) {
      warn(
        "KAFKA_OTEL_FOLLOW_LINKS cannot change the sampler of the application's own SDK. Use linkAwareSampler() there.",
      )
    }
    return debug("spans go to the application's own tracer provider")
  }
  try {
    startSdk({}, 'http/protobuf')
    if (hasProvider()) flushBeforeSignals()
  } catch (error) {
    warn(`no spans are exported. ${(error as Error).message.replace('kafka-otel/node', 'kafka-otel/register')}`)
  }
}
