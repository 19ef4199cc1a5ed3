// What `kafka-otel/register` does once there is a use for it.
import { registeredApi } from '../support/otel-api'
import { warn, warnOnce } from '../support/report'
import { processDefaults } from '../tracing/process-defaults'
import { lastRead } from '../tracing/variables'
import type { ClientModule } from './client-modules'
import { applyEnvironment, debug, listVariable } from './environment'
import { offerFlushes } from './exit'
import { offerHandOver } from './hand-over'
import { startInstrumentations } from './other-instrumentations'
import { setOwner, patchClient } from './patch'
import type { PatchOwner } from './patch'
import { followsLinks } from './provider-settings'
import { hasProvider, startSdk } from './start-tracing'

const owner: PatchOwner = { options: {}, isEnabled: true, beforeClient: start }
let hasStarted = false
/** The variables as they were when the export started. */
let readBySdk: NodeJS.ProcessEnv | undefined

export function traceClientModule(client: ClientModule): void {
  setOwner(owner)
  patchClient(client)
}

/** At the first use, so that the application has had the time to load a `.env` file or to set up an SDK of its own. */
export function start(): void {
  if (hasStarted) return
  hasStarted = true
  processDefaults.beforeFirstUse = undefined
  offerFlushes()
  setOwner(owner)
  startExport()
  warnOfLateVariables()
}

/** With `KAFKA_OTEL_INSTRUMENT` the export starts before the application's first line. */
export function startExport(): void {
  if (readBySdk) return
  readBySdk = { ...process.env }
  applyEnvironment()
  process.once('exit', warnOfLateVariables)
  setTimeout(warnOfLateVariables, 10_000).unref()
  const names = listVariable('KAFKA_OTEL_INSTRUMENT')
  if (hasProvider()) {
    if (followsLinks())
      warn(
        "KAFKA_OTEL_FOLLOW_LINKS cannot change the sampler of the application's own SDK. Use linkAwareSampler() there.",
      )
    if (names)
      warn('KAFKA_OTEL_INSTRUMENT has no effect, since another SDK has started first. Add the instrumentations there.')
    return debug("spans go to the application's own tracer provider")
  }
  try {
    const before = { ...registeredApi() }
    offerHandOver(before, startSdk({}).forceFlush)
    if (names) startInstrumentations(names)
  } catch (error) {
    warn(`no spans are exported. ${(error as Error).message.replace('kafka-otel/node', 'kafka-otel/register')}`)
  }
}

function warnOfLateVariables(): void {
  const late = Object.keys(process.env).filter((name) => {
    // FOLLOW_LINKS and INSTRUMENT are read with the SDK's variables, whatever their prefix.
    const read = /^(OTEL_|KAFKA_OTEL_(FOLLOW_LINKS|INSTRUMENT)$)/.test(name) ? readBySdk : lastRead?.variables
    return /^(KAFKA_)?OTEL_/.test(name) && read !== undefined && read[name] !== process.env[name]
  })
  if (late.length === 0) return
  warnOnce(
    `late ${late}`,
    () =>
      `${late.join(', ')} came after tracing had started, and so has no effect. Set it before the process starts, as with node --env-file.`,
  )
}
