// Traces every producer and consumer as it is made or connects. There is one patch, however many ask for it.
import { traceInPlace } from '../clients/shared/in-place'
import { IN_PLACE, wrapPatchedClient } from '../clients/wrap'
import { knownOptions } from '../model/options'
import type { TraceOptions } from '../model/options'
import { processDefaults } from '../model/settings'
import { debug } from '../node/environment'
import { reportFailure } from '../support/report'
import { isObject } from '../support/values'
import { watchClientModules } from './client-modules'
import type { ClientModule } from './client-modules'

export interface PatchOwner {
  options: TraceOptions
  /** Its options give way to those of an owner that the code has made. */
  isFallback?: boolean
  /** Called before each producer or consumer is made. */
  beforeClient?(): void
}

const owners = new Set<PatchOwner>()
const patched = new WeakSet<object>()
/** Clients of Confluent's KafkaJS API, each of which is built on one of node-rdkafka's API. */
const outerClients = new Set<WeakRef<{ _getInternalClient(): unknown }>>()
let isWatching = false

/** Also for an owner whose options have changed. Of several owners, the later one's options win. */
export function addOwner(owner: PatchOwner): void {
  owners.add(owner)
  refresh()
  if (!isWatching) watchClientModules(patchClient)
  isWatching = true
}

export function removeOwner(owner: PatchOwner): void {
  owners.delete(owner)
  refresh()
}

function refresh(): void {
  const inOrder = [...owners].sort((a, b) => Number(b.isFallback ?? false) - Number(a.isFallback ?? false))
  processDefaults.options = Object.assign({}, ...inOrder.map((owner) => knownOptions(owner.options)))
  processDefaults.isPatchOff = owners.size === 0
}

/** The patch stays when it is off, and passes calls through: another tool may have patched on top of it. */
export function patchClient(found: ClientModule): void {
  if (found.kind === 'instance') return adopt(found.client)
  if (patched.has(found.prototype)) return
  patched.add(found.prototype)
  if (found.kind === 'factory') patchFactory(found.prototype)
  else patchConnect(found.prototype)
  debug(`patched ${found.name} in ${found.file}`)
}

function adopt(client: object): void {
  const adapter = [...IN_PLACE.producer, ...IN_PLACE.consumer].find((candidate) => candidate.accepts(client))
  if (owners.size === 0 || adapter === undefined) return
  for (const owner of owners) owner.beforeClient?.()
  traceInPlace(adapter, client, undefined)
}

function patchConnect(prototype: Record<string, unknown>): void {
  const original = prototype.connect
  if (typeof original !== 'function') return
  prototype.connect = function connect(this: object, ...args: unknown[]): unknown {
    try {
      if (!isInsideAnother(this)) adopt(this)
    } catch (error) {
      reportFailure('wrapping a client', error)
    }
    return Reflect.apply(original, this, args)
  }
}

function isInsideAnother(client: object): boolean {
  for (const reference of outerClients) {
    const outer = reference.deref()
    if (outer === undefined) outerClients.delete(reference)
    else if (outer._getInternalClient() === client) return true
  }
  return false
}

function patchFactory(prototype: Record<string, unknown>): void {
  for (const role of ['producer', 'consumer'] as const) {
    const original = prototype[role]
    if (typeof original !== 'function') continue
    const settings = function (this: unknown, ...args: unknown[]): unknown {
      const made: unknown = Reflect.apply(original, this, args)
      if (isObject(made) && '_getInternalClient' in made) outerClients.add(new WeakRef(made as never))
      if (owners.size === 0 || !isObject(made)) return made
      try {
        for (const owner of owners) owner.beforeClient?.()
        return wrapPatchedClient(role, made, { kafka: this, config: args[0] })
      } catch (error) {
        reportFailure(`wrapping a ${role}`, error)
        return made
      }
    }
    Object.defineProperty(prototype, role, { value: Object.defineProperty(settings, 'name', { value: role }) })
  }
}
