import type { TraceOptions } from './options'
import { aBoolean, aFunction, aListOfNames, aName, checkOptions, either, oneOf, withMethods } from '../support/validate'
import type { Rule } from '../support/validate'

/** What a client has told about itself so far. */
export interface ClientIdentity {
  groupId?: string
  clientId?: string
  address?: string
  port?: number
  /** Goes up with each change, so that cached attributes are rebuilt. */
  revision: number
}

type Defaulted =
  | 'relation'
  | 'repair'
  | 'repeatedHeaders'
  | 'existingContext'
  | 'createSpans'
  | 'maxLinks'
  | 'semconv'
  | 'captureKey'
  | 'captureErrorMessage'
  | 'captureHeaders'

/** Options that have been checked and completed. */
export interface Settings extends Omit<TraceOptions, Defaulted>, Required<Pick<TraceOptions, Defaulted>> {
  client: ClientIdentity
}

export const DEFAULT_SETTINGS: Settings = {
  relation: 'child',
  repair: true,
  repeatedHeaders: 'last',
  existingContext: 'auto',
  createSpans: true,
  maxLinks: 128,
  semconv: '1.44',
  captureKey: true,
  captureErrorMessage: true,
  captureHeaders: [],
  client: { revision: 0 },
}

export const TRACE_OPTION_RULES: Record<keyof TraceOptions, Rule> = {
  tracerProvider: withMethods('getTracer'),
  meterProvider: withMethods('getMeter'),
  propagator: withMethods('inject', 'extract', 'fields'),
  relation: either(oneOf('child', 'link'), aFunction),
  repair: aBoolean,
  repeatedHeaders: oneOf('last', 'w3c'),
  existingContext: oneOf('auto', 'replace', 'continue', 'keep'),
  createSpans: aBoolean,
  maxLinks: { expected: 'a whole number from 1', accepts: (value) => Number.isInteger(value) && Number(value) >= 1 },
  semconv: oneOf('1.44', '1.45', 'both'),
  captureKey: aBoolean,
  captureErrorMessage: aBoolean,
  captureHeaders: aListOfNames,
  attributes: aFunction,
  shouldTrace: aFunction,
  shouldInject: aFunction,
  onContextProblem: aFunction,
  groupId: aName,
  clientId: aName,
  clusterId: aName,
}

/** Checks `options` and lays them over `base`. An option set to `undefined` counts as not given. */
export function withOptions(base: Settings, options: TraceOptions | undefined): Settings {
  if (options === undefined) return base
  checkOptions(options, TRACE_OPTION_RULES)
  const given = Object.entries(options).filter(([, value]) => value !== undefined)
  return given.length === 0 ? base : { ...base, ...Object.fromEntries(given) }
}
