import { invoke } from '../../../support/call'
import type { Call } from '../../../support/call'
import { startCommit } from '../../commit'
import type { Commit } from '../../commit'
import type { Ending } from '../../ending'
import type { TracedClient } from '../../traced-client'
import type { Transaction } from '../../transaction'
import { endWithCallback } from './callbacks'

/** `describe` reads the caller's arguments. Where it cannot, the client refuses them in a span that names no offset. */
export function commit(traced: TracedClient, describe: () => Commit, call: Call, transaction?: Transaction): unknown {
  if (traced.isOff) return invoke(call)
  let operation: Ending
  try {
    operation = startCommit(traced, describe(), transaction)
  } catch {
    operation = startCommit(traced, { offsets: [] }, transaction)
  }
  return endWithCallback(operation, call)
}
