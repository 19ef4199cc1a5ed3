// Starts the instrumentations that KAFKA_OTEL_INSTRUMENT names, from the application's own packages.
import { createRequire, register } from 'node:module'
import { pathToFileURL } from 'node:url'
import { processDefaults } from '../tracing/process-defaults'
import { debug } from './environment'
import { attempt, loadFile, resolveAddition } from './sdk'
import { warn } from '../support/report'

interface Instrumentation {
  instrumentationName: string
  getModuleDefinitions?(): { name: string }[]
}

const AUTO = 'auto-instrumentations-node'
const IN_THREAD = 'register-hooks.mjs'

export function startInstrumentations(names: string[]): void {
  const modulesByHook = new Map<string, string[]>()
  const tracerProvider = processDefaults.ownProvider
  const wanted = names.map((name) => name.toLowerCase().replace(/^(@opentelemetry\/)?instrumentation-/, ''))
  const started = new Set(['@opentelemetry/instrumentation-kafkajs'])
  // `auto` comes first, so that a name beside it is not started twice.
  for (const name of [...new Set(wanted)].sort((a, b) => Number(b === 'auto') - Number(a === 'auto'))) {
    const packageName = name === 'auto' ? AUTO : `instrumentation-${name}`
    if (started.has(`@opentelemetry/${packageName}`)) continue
    const file = /^[a-z\d-]+$/.test(name) ? resolveAddition(packageName) : undefined
    if (file === undefined) {
      warn(
        `KAFKA_OTEL_INSTRUMENT: ${JSON.stringify(name)} is not installed. Run: npm install @opentelemetry/${packageName}`,
      )
      continue
    }
    try {
      const beside = createRequire(file)
      const instrumentations = instrumentationsIn(loadFile(file), name)
      beside('@opentelemetry/instrumentation').registerInstrumentations({ instrumentations, tracerProvider })
      for (const { instrumentationName } of instrumentations) started.add(instrumentationName)
      const hook = hookFile(beside.resolve('@opentelemetry/instrumentation/hook.mjs'))
      const modules = instrumentations.flatMap((one) => one.getModuleDefinitions?.() ?? []).map((module) => module.name)
      modulesByHook.set(hook, [...(modulesByHook.get(hook) ?? []), ...modules])
      debug(`started ${instrumentations.map((one) => one.instrumentationName).join(', ')}`)
    } catch (error) {
      warn(`KAFKA_OTEL_INSTRUMENT: ${name} could not start: ${(error as Error).message}`)
    }
  }
  // ES modules are patched by a loader, which is kept to the modules that need it since it breaks some others.
  for (const [hook, modules] of modulesByHook) {
    const include = modules.flatMap((name) => [name, `node:${name}`])
    if (include.length === 0) continue
    if (hook.endsWith(IN_THREAD)) loadFile<{ register(options: object): void }>(hook).register({ include })
    else register(pathToFileURL(hook), { data: { include } })
  }
}

/** Node 26 deprecates `register()`. The package behind the SDK's loader has hooks that do without it. */
function hookFile(loader: string): string {
  if (parseInt(process.versions.node) < 26) return loader
  return attempt(() => createRequire(loader).resolve(`import-in-the-middle/${IN_THREAD}`)) ?? loader
}

function instrumentationsIn(exported: Record<string, unknown>, name: string): Instrumentation[] {
  if (name === 'auto') {
    const all = exported.getNodeAutoInstrumentations as (config: object) => Instrumentation[]
    return all({ '@opentelemetry/instrumentation-kafkajs': { enabled: false } })
  }
  const found = Object.values(exported).find(
    (value) => typeof value === 'function' && value.prototype?.setTracerProvider,
  )
  if (found === undefined) throw new Error('its package exports no instrumentation')
  return [new (found as new () => Instrumentation)()]
}
