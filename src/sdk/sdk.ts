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
  'otlp-transformer': typeof import('@opentelemetry/otlp-transformer')
  'exporter-prometheus': typeof import('@opentelemetry/exporter-prometheus')
}

/** `sdk-node` depends on these two, which bring packages that some of its releases do not name themselves. */
const BROUGHT_BY_SDK_NODE = ['sdk-trace-node', 'exporter-trace-otlp-http']

let sdkFiles: string[] | undefined

/** The file of a package, as the first of the files in `from` that can see the package would load it. */
function resolveFrom(from: string[], name: string): string | undefined {
  return from.map((file) => attempt(() => createRequire(file).resolve(`@opentelemetry/${name}`))).find(Boolean)
}

/** This package, the application's entry and the working folder. */
function applicationFiles(): string[] {
  return [typeof __filename === 'string' ? __filename : '', process.argv[1] ?? '', join(process.cwd(), 'index.js')]
}

/** Where nothing is hoisted, the SDK's packages are seen only from inside `sdk-node`. */
function findSdkFiles(): string[] {
  const sdkNode = resolveFrom(applicationFiles(), 'sdk-node')
  // Another tool may have brought SDK 1, which lacks this function.
  if (!sdkNode || !attempt(() => createRequire(sdkNode)('@opentelemetry/resources').resourceFromAttributes)) return []
  return [sdkNode, ...BROUGHT_BY_SDK_NODE.flatMap((name) => resolveFrom([sdkNode], name) ?? [])]
}

/** The file of an OpenTelemetry package that the application has installed beside the SDK. */
export function resolveAddition(name: string): string | undefined {
  return resolveFrom([...applicationFiles(), ...(sdkFiles ??= findSdkFiles())], name)
}

export function loadFile<T = Record<string, unknown>>(file: string): T {
  return createRequire(file)(file)
}

export function attempt<T>(step: () => T): T | undefined {
  try {
    return step()
  } catch {
    return undefined
  }
}

/** With literal names and inside `try`, so that a bundler takes in what is installed and passes over the rest. */
function requireDirectly(name: string): unknown {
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
      default: return undefined
    }
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'MODULE_NOT_FOUND') return undefined
    throw error
  }
}

/** Loads only the package asked for. `sdk-node` itself, which loads every exporter, is never loaded. */
export function findPackage(name: string): Record<string, unknown> | undefined {
  const file = resolveFrom((sdkFiles ??= findSdkFiles()), name)
  return (file === undefined ? requireDirectly(name) : loadFile(file)) as Record<string, unknown> | undefined
}

export function loadPackage<N extends keyof Packages>(name: N): Packages[N] {
  const found: unknown = findPackage(name)
  if (found !== undefined) return found as Packages[N]
  throw new Error(`kafka-otel/node needs a package that is not installed. Run: ${installCommand()}`)
}

/** Early releases of SDK 2 have the same classes in `sdk-trace-base`. */
export function loadTraceSdk(): Packages['sdk-trace'] {
  if (findPackage('sdk-trace') !== undefined) return loadPackage('sdk-trace')
  const early = loadPackage('sdk-trace-base')
  return { ...early, TracerProvider: early.BasicTracerProvider } as unknown as Packages['sdk-trace']
}

/** SDK 3 needs api 1.10, which is the first with logs, and Node 22.15. SDK 2 accepts only api below 1.10. */
function installCommand(): string {
  const [major = 0, minor = 0] = process.versions.node.split('.').map(Number)
  const isLine3 = 'logs' in api && (major > 22 || (major === 22 && minor >= 15))
  return `npm install ${isLine3 ? '@opentelemetry/sdk-node' : '@opentelemetry/api@1.9 @opentelemetry/sdk-node@0.223'}`
}
