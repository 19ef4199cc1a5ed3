// Reads variables. A value that cannot be used gets one warning and the default: set-up never stops a service.
import { readFileSync } from 'node:fs'
import { processDefaults } from '../model/settings'
import { warnOnce } from '../support/report'

/** Of several names, the first with a usable value counts. `parse` gives undefined for a value that it refuses. */
export function readVariable<T>(
  names: string | string[],
  expected: string,
  parse: (text: string) => T | undefined,
): T | undefined {
  for (const name of [names].flat()) {
    const text = process.env[name]?.trim()
    if (!text) continue
    const value = parse(text)
    if (value !== undefined) return value
    // A URL may hold a password.
    const shown = JSON.stringify(text.replace(/[^/]*@/, '***@').slice(0, 80))
    warnOnce(name, () => `${name} must be ${expected}, got ${shown}. Using the default.`)
  }
  return undefined
}

export function textVariable(names: string | string[]): string | undefined {
  return readVariable(names, 'text', (text) => text)
}

export function listVariable(name: string): string[] | undefined {
  const items = textVariable(name)
    ?.split(',')
    .map((item) => item.trim())
    .filter(Boolean)
  return items?.length ? [...new Set(items)] : undefined
}

/** The items of a list that are among `known`, in any letter case. Undefined when that leaves none. */
export function namesVariable<T extends string>(name: string, known: readonly T[]): T[] | undefined {
  const items = listVariable(name)?.map((item) => item.toLowerCase()) ?? []
  const isKnown = (item: string): item is T => known.includes(item as T)
  const others = items.filter((item) => !isKnown(item)).map((item) => `'${item}'`)
  if (others.length > 0)
    warnOnce(name, () => `${name}: ${others.join(', ')} is not built in. Known: ${known.join(', ')}.`)
  return others.length < items.length ? [...new Set(items.filter(isKnown))] : undefined
}

export function choiceVariable<T extends string>(names: string | string[], choices: readonly T[]): T | undefined {
  return readVariable(names, choices.join(' or '), (text) => choices.find((choice) => choice === text.toLowerCase()))
}

export function booleanVariable(name: string | string[]): boolean | undefined {
  const choice = choiceVariable(name, ['true', 'false'])
  return choice && choice === 'true'
}

/** Timers overflow past this. */
const MAX_INTEGER = 2 ** 31 - 1

export function integerVariable(names: string | string[], least: number): number | undefined {
  return readVariable(names, `a whole number from ${least}`, (text) =>
    Number.isInteger(Number(text)) && Number(text) >= least ? Math.min(Number(text), MAX_INTEGER) : undefined,
  )
}

/** The text of the file that the variable names. */
export function fileVariable(names: string[]): string | undefined {
  return readVariable(names, 'a file that can be read', (path) => {
    try {
      return readFileSync(path, 'utf8')
    } catch {
      return undefined
    }
  })
}

export function isSdkDisabled(): boolean {
  return booleanVariable('OTEL_SDK_DISABLED') === true
}

export function linkLimit(): number | undefined {
  return integerVariable('OTEL_SPAN_LINK_COUNT_LIMIT', 0)
}

/** Tells the wrappers what the variables mean for them, since they read none themselves. */
export function applyEnvironment(): void {
  processDefaults.propagationIsOff = listVariable('OTEL_PROPAGATORS')?.some((name) => name.toLowerCase() === 'none')
  processDefaults.passesContextOn = isSdkDisabled()
  processDefaults.linkLimit = linkLimit()
}

export function debug(message: string): void {
  if (booleanVariable('KAFKA_OTEL_DEBUG')) console.error(`kafka-otel: ${message}`)
}
