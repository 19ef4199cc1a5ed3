// What `kafka-otel/register` does once a Kafka client has loaded, or a function of ours is called.
import { applyEnvironment, debug } from '../node/environment'
import { followsLinks } from '../node/provider-settings'
import { hasProvider, startSdk } from '../node/start-tracing'
import { processDefaults } from '../model/settings'
import { warn } from '../support/report'
import type { ClientModule } from './client-modules'
import { flushAfterDisconnect } from './disconnect'
import { addOwner, patchClient } from './patch'
import type { PatchOwner } from './patch'
import { flushBeforeSignals } from './signals'
import { optionsFromVariables } from './variables'

const owner: PatchOwner = { options: {}, beforeClient: start, isFallback: true }
let hasStarted = false

export function traceClientModule(client: ClientModule): void {
  addOwner(owner)
  patchClient(client)
}

/** At the first use, so that the application has had the time to load a `.env` file or to set up an SDK of its own. */
export function start(): void {
  if (hasStarted) return
  hasStarted = true
  processDefaults.beforeFirstUse = undefined
  processDefaults.afterDisconnect = flushAfterDisconnect
  applyEnvironment()
  owner.options = optionsFromVariables()
  addOwner(owner)
  startExport()
}

function startExport(): void {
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
