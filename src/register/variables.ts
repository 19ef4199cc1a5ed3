import { TRACE_OPTION_RULES } from '../model/options'
import type { TraceOptions } from '../model/options'
import { booleanVariable, integerVariable, listVariable, readVariable, textVariable } from '../node/environment'
import { globMatcher, isTopicGlob } from '../support/glob'
import { warn } from '../support/report'

const PREFIX = 'KAFKA_OTEL_'

const choice = (name: string, option: keyof TraceOptions): string | undefined => {
  const { expected, accepts } = TRACE_OPTION_RULES[option]
  return readVariable(name, expected.replace(' or a function', ''), (text) => [text.toLowerCase()].find(accepts))
}

/** The options that text can give. Each one's variable is its name in capitals, behind the prefix. */
const READERS = {
  relation: choice,
  repair: booleanVariable,
  repeatedHeaders: choice,
  existingContext: choice,
  createSpans: booleanVariable,
  maxLinks: (name) => integerVariable(name, 1),
  maxOpenSpans: (name) => integerVariable(name, 1),
  semconv: choice,
  detail: choice,
  captureKey: booleanVariable,
  captureErrorMessage: booleanVariable,
  captureHeaders: listVariable,
  lag(name) {
    const intervalMs = integerVariable(`${name}_INTERVAL_MS`, 1)
    const isOn = booleanVariable(name)
    return intervalMs === undefined || isOn === false ? isOn : { intervalMs }
  },
  stuckAfterMs: (name) => (/^\s*false\s*$/i.test(process.env[name] ?? '') ? false : integerVariable(name, 1)),
  keepFailures: booleanVariable,
  pipeline: booleanVariable,
  lineage: booleanVariable,
  groupId: textVariable,
  clientId: textVariable,
  clusterId: textVariable,
} satisfies { [Option in keyof TraceOptions]: (name: string, option: keyof TraceOptions) => unknown }

const OTHER_NAMES = ['IGNORE_TOPICS', 'NO_INJECT_TOPICS', 'LAG_INTERVAL_MS', 'FOLLOW_LINKS', 'INSTRUMENT', 'DEBUG'].map(
  (name) => PREFIX + name,
)

export function optionsFromVariables(): TraceOptions {
  const options: Record<string, unknown> = {
    shouldTrace: allTopicsBut(`${PREFIX}IGNORE_TOPICS`),
    shouldInject: allTopicsBut(`${PREFIX}NO_INJECT_TOPICS`),
  }
  const known = [...OTHER_NAMES]
  for (const [option, read] of Object.entries(READERS)) {
    const name = PREFIX + option.replace(/[A-Z]/g, '_$&').toUpperCase()
    known.push(name)
    options[option] = read(name, option as keyof TraceOptions)
  }
  const unknown = Object.keys(process.env).filter((name) => name.startsWith(PREFIX) && !known.includes(name))
  if (unknown.length > 0) warn(`${unknown.join(', ')} is not known, and has no effect. Known: ${known.join(', ')}.`)
  return options
}

function allTopicsBut(name: string): ((topic: string) => boolean) | undefined {
  // Quotes stay in the value when it comes from an env file of Docker's.
  const items =
    listVariable(name)
      ?.flatMap((item) => item.replace(/["']/g, '').split(/\s+/))
      .filter(Boolean) ?? []
  const bad = items.filter((item) => !isTopicGlob(item))
  if (bad.length > 0)
    warn(`${name} takes topics with * and ?, separated by commas. Ignoring ${JSON.stringify(bad.join())}.`)
  if (bad.length === items.length) return undefined
  const matches = globMatcher(items.filter(isTopicGlob))
  return (topic) => !matches(topic)
}
