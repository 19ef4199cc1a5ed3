import type { LiveSettings } from '../../model/settings'
import { startCommit } from '../../operations/commit'
import type { Commit } from '../../operations/commit'
import type { Operation } from '../../operations/operation'
import type { Transaction } from '../../operations/transaction'
import { invoke } from '../../support/call'
import type { Call } from '../../support/call'
import { endWithCallback } from './run'

/** `describe` reads the caller's arguments. Where it cannot, the client refuses them in a span that names no offset. */
export function commit(settings: LiveSettings, describe: () => Commit, call: Call, transaction?: Transaction): unknown {
  if (settings.isOff) return invoke(call)
  let operation: Operation
  try {
    operation = startCommit(settings, describe(), transaction)
  } catch {
    operation = startCommit(settings, { offsets: [] }, transaction)
  }
  return endWithCallback(operation, call)
}
