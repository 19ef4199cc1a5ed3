import { DEFAULT_OPTIONS, knownOptions, resolveOptions } from './options'
import type { ResolvedOptions, TraceOptions } from './options'

/** What a client has told about itself so far. */
export interface ClientIdentity {
  groupId?: string
  clientId?: string
  address?: string
  port?: number
  /** Goes up with each change, so that cached attributes are rebuilt. */
  revision: number
}

/** Who an operation is traced for, and how. */
export interface Settings {
  readonly options: ResolvedOptions
  readonly identity: ClientIdentity
  /** True while the instrumentation that wrapped the client is disabled. */
  readonly isOff?: boolean
}

/** The options of an instrumentation, which may change while its clients run. */
export type LiveOptions = Required<Pick<Settings, 'options' | 'isOff'>>

/** For records that come from no wrapped client. */
export const NO_CLIENT: Settings = { options: DEFAULT_OPTIONS, identity: { revision: 0 } }

export function withOptions({ options, identity }: Settings, more: TraceOptions | undefined): Settings {
  return { options: resolveOptions(options, more), identity }
}

export function groupOf({ options, identity }: Settings): string | undefined {
  return options.groupId ?? identity.groupId
}

/** A traced client as every version of the package shows it to every other. This shape cannot change. */
export interface HandedOverSettings extends TraceOptions {
  client: ClientIdentity
}

export function handOver({ options, identity }: Settings): HandedOverSettings {
  return { ...options, client: identity }
}

const takenOver = new WeakMap<HandedOverSettings, Settings>()

export function takeOver(given: HandedOverSettings): Settings {
  let settings = takenOver.get(given)
  if (settings === undefined) {
    settings = { options: resolveOptions(DEFAULT_OPTIONS, knownOptions(given)), identity: given.client }
    takenOver.set(given, settings)
  }
  return settings
}
