import type { TraceOptions } from '../../options'
import { LiveSettings } from '../../settings'
import type { Maker, Role } from '../adapter'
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
  maker: Maker | undefined,
): object {
  const inner = wrappingOf(given)
  const client = inner?.client ?? given
  const settings = new LiveSettings(inner?.settings.identity ?? dialect.identify(client, maker))
  if (options === undefined) removeOfficialPatch(client)
  else settings.add(inner?.settings.own).add(options)
  const wrapping = { ...inner, client, settings, refusesOfficialPatch: inner?.refusesOfficialPatch || !options }
  return role === 'producer' ? wrapProducer(wrapping, dialect, maker) : wrapConsumer(wrapping, dialect, maker)
}
