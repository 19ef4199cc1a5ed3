// Makes every Kafka hand out wrapped producers and consumers. There is one patch, however many ask for it.
import { wrapPatchedClient } from '../clients/wrap'
import { DEFAULT_OPTIONS, resolveOptions } from '../model/options'
import type { TraceOptions } from '../model/options'
import type { LiveOptions } from '../model/traced-client'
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
const live: { -readonly [K in keyof LiveOptions]: LiveOptions[K] } = { options: DEFAULT_OPTIONS, isOff: true }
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
  live.options = inOrder.reduce((options, owner) => resolveOptions(options, owner.options), DEFAULT_OPTIONS)
  live.isOff = owners.size === 0
}

/** The patch stays when it is off, and passes calls through: another tool may have patched on top of it. */
export function patchClient({ name, file, prototype }: ClientModule): void {
  if (patched.has(prototype)) return
  patched.add(prototype)
  for (const role of ['producer', 'consumer'] as const) {
    const original = prototype[role]
    if (typeof original !== 'function') continue
    const traced = function (this: unknown, ...args: unknown[]): unknown {
      const made: unknown = Reflect.apply(original, this, args)
      if (live.isOff || !isObject(made)) return made
      try {
        for (const owner of owners) owner.beforeClient?.()
        return wrapPatchedClient(role, made, args[0], live)
      } catch (error) {
        reportFailure(`wrapping a ${role}`, error)
        return made
      }
    }
    Object.defineProperty(prototype, role, { value: Object.defineProperty(traced, 'name', { value: role }) })
  }
  debug(`patched ${name} in ${file}`)
}
