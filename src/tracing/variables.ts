// The options that the KAFKA_OTEL_* variables give, in every set-up.
import { warnOnce } from '../support/report'
import { unquoted } from '../support/variable-text'
import { OPTION_TABLE } from './options'
import type { TraceOptions } from './options'

const PREFIX = 'KAFKA_OTEL_'
const OPTION_VARIABLES = OPTION_TABLE.flatMap(([, { from = {} }]) => Object.keys(from))
const KNOWN = [...OPTION_VARIABLES, 'FOLLOW_LINKS', 'INSTRUMENT', 'DEBUG'].map((name) => PREFIX + name)

/** The variables as they were last read, with what they gave. */
export let lastRead: { variables: Record<string, string | undefined>; options: TraceOptions } | undefined

/** The same object for as long as the variables stay the same. No message has a variable's text, which may be a secret. */
export function optionsFromVariables(): TraceOptions {
  const env = globalThis.process?.env ?? {}
  const names = Object.keys(env).filter((name) => /^KAFKA_?OTEL_/i.test(name))
  const variables = Object.fromEntries(names.map((name) => [name, env[name]]))
  if (JSON.stringify(variables) === JSON.stringify(lastRead?.variables)) return lastRead!.options

  const options: Record<string, unknown> = {}
  const unknown = names.filter((name) => !KNOWN.includes(name))
  for (const [option, { from = {}, privately }] of OPTION_TABLE) {
    const refuse = (name: string, fault: string): void => {
      if (privately) options[option] = privately.value
      warnOnce(name, () => `${name} ${fault}. ${privately?.effect ?? 'Using the default'}.`)
    }
    for (const [suffix, { expected, parse }] of Object.entries(from)) {
      const text = unquoted(variables[PREFIX + suffix])
      const value = text && parse(text)
      // KAFKA_OTEL_LAG=false wins over an interval.
      if (value !== undefined && options[option] !== false) options[option] = value
      if (text && value === undefined) refuse(PREFIX + suffix, `must be ${expected}`)
      for (const name of unknown.filter((other) => privately?.misspelt.test(other)))
        refuse(name, `is not known, and looks like ${PREFIX + suffix}`)
    }
  }
  for (const name of unknown)
    warnOnce(name, () => `${name} is not known, and has no effect. Known: ${KNOWN.join(', ')}.`)
  lastRead = { variables, options }
  return options
}
