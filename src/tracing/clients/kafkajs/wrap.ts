import type { TraceOptions } from '../../options'
import { TracedClient } from '../../traced-client'
import type { Creation, Role } from '../adapter'
import { wrappingOf } from '../shared/intercept'
import { wrapConsumer } from './consumer'
import type { Dialect } from './dialect'
import { removeOfficialPatch } from './official'
import { wrapProducer } from './producer'

/** Starts a wrapping of a client with the KafkaJS API, or takes over the one that `given` already is. */
export function wrapClient(
  dialect: Dialect,
  role: Role,
  given: object,
  options: TraceOptions | undefined,
  creation: Creation | undefined,
): object {
  const inner = wrappingOf(given)
  const client = inner?.client ?? given
  const traced = inner?.traced.copy() ?? new TracedClient(dialect.identify(client, creation))
  if (options === undefined) removeOfficialPatch(client)
  else traced.configure(options)
  const wrapping = { ...inner, client, traced, refusesOfficialPatch: inner?.refusesOfficialPatch || !options }
  return role === 'producer' ? wrapProducer(wrapping, dialect, creation) : wrapConsumer(wrapping, dialect, creation)
}
