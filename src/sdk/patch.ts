// Traces every producer and consumer as it is made or connects. There is one patch, however many ask for it.
import type { Method } from '../support/call'
import { reportFailure } from '../support/report'
import { shared } from '../support/shared'
import { isObject } from '../support/values'
import type { Creation, Role } from '../tracing/clients/adapter'
import { adapterFor, isInnerClient, makeClient } from '../tracing/clients/table'
import { checkedOptions } from '../tracing/options'
import type { TraceOptions } from '../tracing/options'
import { noteChange, processDefaults, rereadVariables } from '../tracing/process-defaults'
import { isWatchingClientModules, watchClientModules } from './client-modules'
import type { ClientModule } from './client-modules'
import { debug } from './environment'
import { widenStockQueues } from './stock-queue'

export interface PatchOwner {
  options: TraceOptions
  isEnabled: boolean
  /** Called before each producer or consumer is made. */
  beforeClient?(): void
}

const ROLES = ['producer', 'consumer'] as const

const owners = shared('patch-owners', () => new Set<PatchOwner>())
const patched = shared('patched', () => new WeakSet<object>())

/**
 * Also for an owner that has changed. Of several owners, the later one's options win. Those of a disabled one stay, since
 * another owner may go on tracing, and must not let out what they held back.
 */
export function setOwner(owner: PatchOwner): void {
  owners.add(owner)
  processDefaults.options = Object.assign({}, ...[...owners].map(({ options }) => checkedOptions(options)))
  processDefaults.isPatchOff = ![...owners].some(({ isEnabled }) => isEnabled)
  processDefaults.prepareProvider = widenStockQueues
  noteChange()
  // The preload may be watching already, and hands each client to `patchClient` too.
  if (owner.isEnabled && !isWatchingClientModules()) watchClientModules(patchClient)
}

/** The patch stays when it is off, and passes calls through: another tool may have patched on top of it. */
export function patchClient(found: ClientModule): void {
  if (found.kind === 'instance') return void ROLES.forEach((role) => adopt(role, found.client))
  if (patched.has(found.prototype)) return
  patched.add(found.prototype)
  if (found.kind === 'factory') patchFactory(found.prototype)
  else patchConnect(found.prototype)
  debug(`patched ${found.name} in ${found.file}`)
}

function adopt(role: Role, client: object, creation?: Creation): object {
  try {
    const adapter = processDefaults.isPatchOff ? undefined : adapterFor(role, client)
    if (adapter === undefined) return client
    rereadVariables()
    for (const owner of owners) owner.beforeClient?.()
    return adapter.trace(role, client, undefined, creation)
  } catch (error) {
    reportFailure(`wrapping a ${role}`, error)
    return client
  }
}

function patchConnect(prototype: Record<string, unknown>): void {
  const original = prototype.connect
  if (typeof original !== 'function') return
  prototype.connect = function connect(this: object, ...args: unknown[]): unknown {
    if (!isInnerClient(this)) for (const role of ROLES) adopt(role, this)
    return Reflect.apply(original, this, args)
  }
}

function patchFactory(prototype: Record<string, unknown>): void {
  for (const role of ROLES) {
    const method = prototype[role] as Method
    if (typeof method !== 'function') continue
    const traced = function (this: unknown, ...args: unknown[]): unknown {
      const { made, creation } = makeClient(role, { method, self: this, args })
      return isObject(made) ? adopt(role, made, creation) : made
    }
    Object.defineProperty(prototype, role, { value: Object.defineProperty(traced, 'name', { value: role }) })
  }
}
