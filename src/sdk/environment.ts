// Reads variables. A value that cannot be used gets one warning and the default: set-up never stops a service.
import { readFileSync } from 'node:fs'
import { warnOnce } from '../support/report'
import { asChoice, asFlag, asInteger, asList, asText, unquoted } from '../support/variable-text'
import type { TextForm } from '../support/variable-text'
import { processDefaults } from '../tracing/process-defaults'
import { attempt } from './sdk'

/** Of several names, the first with a usable value counts. The warning leaves the text out, since it may be a secret. */
export function readVariable<T>(names: string | string[], { expected, parse }: TextForm<T>): T | undefined {
  for (const name of [names].flat()) {
    const text = unquoted(process.env[name])
    if (text === undefined) continue
    const value = parse(text)
    if (value !== undefined) return value
    warnOnce(name, () => `${name} must be ${expected}. Using the default.`)
  }
  return undefined
}

export function textVariable(names: string | string[]): string | undefined {
  return readVariable(names, asText)
}

export function listVariable(name: string): string[] | undefined {
  return readVariable(name, asList)
}

/** The items of a list that are among `known`, in any letter case. Undefined when that leaves none. */
export function namesVariable<T extends string>(name: string, known: readonly T[]): T[] | undefined {
  const items = listVariable(name)?.map((item) => item.toLowerCase()) ?? []
  const isKnown = (item: string): item is T => known.includes(item as T)
  const at = items.findIndex((item) => !isKnown(item))
  if (at >= 0) warnOnce(name, () => `${name}: name ${at + 1} is not built in. Known: ${known.join(', ')}.`)
  return items.some(isKnown) ? [...new Set(items.filter(isKnown))] : undefined
}

export function choiceVariable<T extends string>(names: string | string[], choices: readonly T[]): T | undefined {
  return readVariable(names, asChoice(...choices))
}

/** OpenTelemetry's standard allows only these two words in its own variables. */
export function isTrue(names: string | string[]): boolean {
  return choiceVariable(names, ['true', 'false']) === 'true'
}

export function integerVariable(names: string | string[], least: number): number | undefined {
  return readVariable(names, asInteger(least))
}

/** The text of the file that the variable names. */
export function fileVariable(names: string[]): string | undefined {
  const parse = (path: string): string | undefined => attempt(() => readFileSync(path, 'utf8'))
  return readVariable(names, { expected: 'a file that can be read', parse })
}

export function isSdkDisabled(): boolean {
  return isTrue('OTEL_SDK_DISABLED')
}

export function linkLimit(): number | undefined {
  return integerVariable('OTEL_SPAN_LINK_COUNT_LIMIT', 0)
}

/** Tells the wrappers what the OTEL_* variables mean for them. */
export function applyEnvironment(): void {
  processDefaults.passesContextOn = isSdkDisabled()
  processDefaults.linkLimit = linkLimit()
}

export function debug(message: string): void {
  if (readVariable('KAFKA_OTEL_DEBUG', asFlag)) console.error(`kafka-otel: ${message}`)
}
