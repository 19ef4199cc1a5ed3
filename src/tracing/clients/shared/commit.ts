import type { LiveSettings } from '../../settings'
import { startCommit } from '../../commit'
import type { Commit } from '../../commit'
import type { Operation } from '../../operation'
import type { Transaction } from '../../transaction'
import { invoke } from '../../../support/call'
import type { Call } from '../../../support/call'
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
