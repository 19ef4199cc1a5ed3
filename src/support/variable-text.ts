// How the text of an environment variable becomes a value.
import { globMatcher } from './glob'

/** `parse` gives undefined for text that it cannot read. */
export interface TextForm<T = unknown> {
  expected: string
  parse(text: string): T | undefined
}

/** Docker's env files leave quotes in a value, and Windows leaves a CR. Undefined when nothing else is there. */
export function unquoted(text: string | undefined): string | undefined {
  return text?.replace(/^\s*(["'])(.*)\1\s*$/s, '$2').trim() || undefined
}

export const asText: TextForm<string> = { expected: 'text', parse: (text) => text }

export const asFlag: TextForm<boolean> = {
  expected: 'true or false',
  parse: (text) => (/^(true|1|yes|on)$/i.test(text) ? true : /^(false|0|no|off)$/i.test(text) ? false : undefined),
}

export const asList: TextForm<string[]> = {
  expected: 'names separated by commas',
  parse: (text) => [...new Set(text.match(/[^\s,"']+/g))],
}

export function asChoice<T extends string>(...choices: T[]): TextForm<T> {
  return { expected: choices.join(' or '), parse: (text) => choices.find((choice) => choice === text.toLowerCase()) }
}

/** Timers overflow past this. */
const MAX_INTEGER = 2 ** 31 - 1

export function asInteger(least: number): TextForm<number> {
  const parse = (value: number): number | undefined =>
    Number.isInteger(value) && value >= least ? Math.min(value, MAX_INTEGER) : undefined
  return { expected: `a whole number from ${least}`, parse: (text) => parse(Number(text)) }
}

/** `partner-.*` is refused: it is meant as a regular expression, and as a glob it would match nothing. */
const NO_TOPIC_GLOB = /[^\w.*?-]|(^|[_-])\.\*/

/** Gives a function that is true of every other topic. */
export const asTopicsLeftOut: TextForm<(topic: string) => boolean> = {
  expected: 'topics with * and ?, separated by commas',
  parse(text) {
    const globs = asList.parse(text)!
    if (globs.some((glob) => NO_TOPIC_GLOB.test(glob))) return undefined
    const matches = globMatcher(globs)
    return (topic) => !matches(topic)
  },
}
