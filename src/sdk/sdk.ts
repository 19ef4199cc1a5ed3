// Finds the packages of whichever SDK line the application has. None is a dependency: see docs/rationale.md.
import * as api from '@opentelemetry/api'
import { createRequire } from 'node:module'
import { join } from 'node:path'

interface Packages {
  core: typeof import('@opentelemetry/core')
  resources: typeof import('@opentelemetry/resources')
  'context-async-hooks': typeof import('@opentelemetry/context-async-hooks')
  'sdk-trace': typeof import('@opentelemetry/sdk-trace')
  'sdk-trace-base': typeof import('@opentelemetry/sdk-trace-base')
  'sdk-metrics': typeof import('@opentelemetry/sdk-metrics')
  'propagator-b3': typeof import('@opentelemetry/propagator-b3')
  'propagator-jaeger': typeof import('@opentelemetry/propagator-jaeger')
  'otlp-transformer': typeof import('@opentelemetry/otlp-transformer')
  'exporter-prometheus': typeof import('@opentelemetry/exporter-prometheus')
}

type Name = keyof Packages

/** Packages that an application installs by name, and through which the others are found where nothing is hoisted. */
const ANCHORS = ['sdk-node', 'sdk-trace-node', 'exporter-trace-otlp-http', 'otlp-transformer']

let anchors: NodeJS.Require[] | undefined

/** From this package, the application's entry and the working folder. */
function starts(): NodeJS.Require[] {
  const files = [typeof __filename === 'string' && __filename, process.argv[1], join(process.cwd(), 'index.js')]
  return files.flatMap((file) => attempt(() => (file ? [createRequire(file)] : [])) ?? [])
}

/** The file of an OpenTelemetry package that the application has installed beside the SDK. */
export function resolveAddition(name: string): string | undefined {
  const places = [...starts(), ...(anchors ??= findAnchors())]
  return places.map((load) => attempt(() => load.resolve(`@opentelemetry/${name}`))).find(Boolean)
}

export function loadFile<T = Record<string, unknown>>(file: string): T {
  return createRequire(file)(file)
}

function findAnchors(): NodeJS.Require[] {
  const from = starts()
  const found: NodeJS.Require[] = []
  for (const name of ANCHORS) {
    const paths = [...found, ...from].map((load) => attempt(() => load.resolve(`@opentelemetry/${name}`)))
    const path = paths.find(Boolean)
    const load = path === undefined ? undefined : createRequire(path)
    // Another tool may have brought SDK 1, which lacks this function.
    if (load !== undefined && attempt(() => load('@opentelemetry/resources').resourceFromAttributes)) found.push(load)
  }
  return found
}

export function attempt<T>(step: () => T): T | undefined {
  try {
    return step()
  } catch {
    return undefined
  }
}

function isMissing(error: unknown): boolean {
  return (error as { code?: unknown }).code === 'MODULE_NOT_FOUND'
}

/** With literal names and inside `try`, so that a bundler takes in what is installed and passes over the rest. */
function requireDirectly(name: Name): unknown {
  try {
    // prettier-ignore
    switch (name) {
      case 'core': return require('@opentelemetry/core')
      case 'resources': return require('@opentelemetry/resources')
      case 'context-async-hooks': return require('@opentelemetry/context-async-hooks')
      case 'sdk-trace': return require('@opentelemetry/sdk-trace')
      case 'sdk-trace-base': return require('@opentelemetry/sdk-trace-base')
      case 'sdk-metrics': return require('@opentelemetry/sdk-metrics')
      case 'propagator-b3': return require('@opentelemetry/propagator-b3')
      case 'propagator-jaeger': return require('@opentelemetry/propagator-jaeger')
      case 'otlp-transformer': return require('@opentelemetry/otlp-transformer')
      case 'exporter-prometheus': return require('@opentelemetry/exporter-prometheus')
    }
  } catch (error) {
    if (isMissing(error)) return undefined
    throw error
  }
}

/** Loads only the package asked for. `sdk-node` itself, which loads every exporter, is never loaded. */
export function findPackage<N extends Name>(name: N): Packages[N] | undefined {
  for (const load of (anchors ??= findAnchors())) {
    const path = attempt(() => load.resolve(`@opentelemetry/${name}`))
    if (path !== undefined) return load(path)
  }
  return requireDirectly(name) as Packages[N] | undefined
}

export function loadPackage<N extends Name>(name: N): Packages[N] {
  const found = findPackage(name)
  if (found !== undefined) return found
  throw new Error(`kafka-otel/node needs a package that is not installed. Run: ${installCommand()}`)
}

/** Early releases of SDK 2 have the same classes in `sdk-trace-base`. */
export function loadTraceSdk(): Packages['sdk-trace'] {
  const current = findPackage('sdk-trace')
  if (current !== undefined) return current
  const early = loadPackage('sdk-trace-base')
  return { ...early, TracerProvider: early.BasicTracerProvider } as unknown as Packages['sdk-trace']
}

/** SDK 3 needs api 1.10, which is the first with logs, and Node 22.15. SDK 2 accepts only api below 1.10. */
export function installCommand(): string {
  const [major = 0, minor = 0] = process.versions.node.split('.').map(Number)
  const isLine3 = 'logs' in api && (major > 22 || (major === 22 && minor >= 15))
  return `npm install ${isLine3 ? '@opentelemetry/sdk-node' : '@opentelemetry/api@1.9 @opentelemetry/sdk-node@0.223'}`
}
