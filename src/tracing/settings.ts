// The options that a client is traced under, from the process's defaults down to a handler's own.
import { DEFAULT_OPTIONS, knownOptions, resolveOptions } from './options'
import type { ResolvedOptions, TraceOptions } from './options'
import { optionsFromVariables } from './variables'

/** What the set-up has decided for the whole process. Every copy of the package shares it: add fields, change none. */
export interface ProcessDefaults {
  /** From the instrumentation, and empty under the preload alone. Replaced as a whole when they change. */
  options?: TraceOptions
  /** True while neither of them is enabled. */
  isPatchOff?: boolean
  /** `OTEL_PROPAGATORS=none`: no trace header is read or written. */
  propagationIsOff?: boolean
  /** `OTEL_SDK_DISABLED=true`: with no span to write, a send carries the active context. */
  passesContextOn?: boolean
  /** The most links that the SDK keeps on a span. */
  linkLimit?: number
  /** The tracer provider, where our set-up has made it. */
  ownProvider?: object
  /** Awaited as a client's `disconnect()` ends. Never rejects. */
  afterDisconnect?: () => Promise<void>
  /** Sends the spans that are waiting, without waiting for the schedule. */
  exportNow?: () => void
  /** Lets the preload start the SDK as late as it can. It takes itself away. */
  beforeFirstUse?: () => void
}

const KEY = Symbol.for('kafka-otel.process-settings')

export const processDefaults: ProcessDefaults = ((globalThis as { [KEY]?: ProcessDefaults })[KEY] ??= {})

/** What a client has told about itself so far. */
export interface ClientIdentity {
  groupId?: string
  clientId?: string
  clusterId?: string
  address?: string
  port?: number
  /** Goes up with each change, so that cached attributes are rebuilt. */
  revision: number
}

/** Who an operation is traced for, and how. */
export interface Settings {
  readonly options: ResolvedOptions
  readonly identity: ClientIdentity
}

let written: TraceOptions | undefined
let fromVariables: TraceOptions | undefined
let defaults = DEFAULT_OPTIONS
let mustReadVariables = true

/** For each new client. Twice, since a `.env` file is often loaded just after the module that makes the clients. */
export function rereadVariables(): void {
  mustReadVariables = true
  void Promise.resolve().then(() => (mustReadVariables = true))
}

function defaultOptions(): ResolvedOptions {
  processDefaults.beforeFirstUse?.()
  const read = mustReadVariables ? optionsFromVariables() : fromVariables
  mustReadVariables = false
  if (written !== processDefaults.options || read !== fromVariables) {
    written = processDefaults.options
    fromVariables = read
    defaults = resolveOptions(DEFAULT_OPTIONS, { ...read, ...(written && knownOptions(written)) })
  }
  return defaults
}

/** Options from the code, laid over a parent's or the process's, which may change while a client runs. */
export class LiveSettings implements Settings {
  /** Undefined while only a patch has asked for the client to be traced. */
  own: TraceOptions | undefined = undefined
  private base: ResolvedOptions | undefined = undefined
  private resolved = DEFAULT_OPTIONS

  constructor(
    readonly identity: ClientIdentity,
    private readonly parent?: Settings,
  ) {}

  get options(): ResolvedOptions {
    const base = this.parent === undefined ? defaultOptions() : this.parent.options
    if (base !== this.base) this.resolved = resolveOptions((this.base = base), this.own)
    return this.resolved
  }

  get isOff(): boolean {
    return this.own === undefined && processDefaults.isPatchOff === true
  }

  /** Throws on a bad option. */
  add(options: TraceOptions | undefined): this {
    resolveOptions(DEFAULT_OPTIONS, options)
    this.own = { ...this.own, ...knownOptions(options ?? {}) }
    this.base = undefined
    if (this.parent === undefined) rereadVariables()
    return this
  }
}

/** For records that come from no traced client. */
export const DEFAULT_SETTINGS = new LiveSettings({ revision: 0 }).add({})

export function withOptions(settings: Settings, more: TraceOptions | undefined): Settings {
  return more === undefined
    ? settings
    : { options: resolveOptions(settings.options, more), identity: settings.identity }
}

export function groupOf({ options, identity }: Settings): string | undefined {
  return options.groupId ?? identity.groupId
}

/** Settings as every version of the package shows them to every other. This shape cannot change. */
export interface HandedOverSettings extends TraceOptions {
  client: ClientIdentity
}

export function handOver({ options, identity }: Settings): HandedOverSettings {
  return { ...options, client: identity }
}

const takenOver = new WeakMap<HandedOverSettings, LiveSettings>()

export function takeOver(given: HandedOverSettings): LiveSettings {
  if (!takenOver.has(given))
    takenOver.set(given, Object.assign(new LiveSettings(given.client), { own: knownOptions(given) }))
  return takenOver.get(given)!
}
