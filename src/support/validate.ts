import { isObject } from './values'

export interface Rule {
  expected: string
  accepts(value: unknown): boolean
}

export const aBoolean: Rule = { expected: 'true or false', accepts: (value) => typeof value === 'boolean' }
export const aFunction: Rule = { expected: 'a function', accepts: (value) => typeof value === 'function' }
export const anObject: Rule = { expected: 'an object', accepts: (value) => isObject(value) && !Array.isArray(value) }
export const aName: Rule = {
  expected: 'a non-empty string',
  accepts: (value) => typeof value === 'string' && value !== '',
}
export const aCount: Rule = {
  expected: 'a whole number from 1',
  accepts: (value) => Number.isInteger(value) && Number(value) >= 1,
}
export const aListOfNames: Rule = {
  expected: 'an array of non-empty strings',
  accepts: (value) => Array.isArray(value) && value.every(aName.accepts),
}
/** An `@` behind the host means a login with a bare `/`, `?` or `#`, whose start would be taken for the host and shown. */
export const anHttpUrl: Rule = {
  expected: 'an http:// or https:// URL',
  accepts: (value) => typeof value === 'string' && /^https?:\/\/(?!.*[/?#\\].*@)/i.test(value) && URL.canParse(value),
}
export const someStrings: Rule = {
  expected: 'an object of strings',
  accepts: (value) =>
    isObject(value) && !(Symbol.iterator in value) && Object.values(value).every((text) => typeof text === 'string'),
}

export function oneOf(...choices: string[]): Rule {
  return {
    expected: choices.map((choice) => `'${choice}'`).join(' or '),
    accepts: (value) => choices.includes(value as string),
  }
}

export function either(first: Rule, second: Rule): Rule {
  return {
    expected: `${first.expected} or ${second.expected}`,
    accepts: (value) => first.accepts(value) || second.accepts(value),
  }
}

export function withMethods(...names: string[]): Rule {
  return {
    expected: `an object with ${names.map((name) => `${name}()`).join(', ')}`,
    accepts: (value) => isObject(value) && names.every((name) => typeof value[name] === 'function'),
  }
}

export function withOnly(field: string, rule: Rule): Rule {
  const fits = ([name, value]: [string, unknown]): boolean =>
    name === field && (value === undefined || rule.accepts(value))
  return {
    expected: `{ ${field} }, with ${rule.expected}`,
    accepts: (value) => anObject.accepts(value) && Object.entries(value as object).every(fits),
  }
}

export function check(name: string, value: unknown, rule: Rule): void {
  if (!rule.accepts(value)) throw new TypeError(`kafka-otel: ${name} must be ${rule.expected}, got ${describe(value)}`)
}

/** Refuses unknown names too: a misspelt option would otherwise do nothing without a word. */
export function checkOptions(options: unknown, rules: Record<string, Rule>, prefix = ''): void {
  if (options === undefined) return
  check('options', options, anObject)
  for (const [name, value] of Object.entries(options as object)) checkOption(name, value, rules, prefix)
}

export function checkOption(name: string, value: unknown, rules: Record<string, Rule>, prefix = ''): void {
  const rule = Object.hasOwn(rules, name) ? rules[name] : undefined
  if (rule === undefined) {
    throw new TypeError(`kafka-otel: unknown option ${prefix}${name}. Known: ${Object.keys(rules).join(', ')}`)
  }
  if (value !== undefined && !rule.accepts(value)) check(`option ${prefix}${name}`, value, rule)
}

/** Never quotes text, which may be a login or a token. */
function describe(value: unknown): string {
  if (typeof value === 'string') return `a string of length ${value.length}`
  if (typeof value === 'function') return 'a function'
  if (isObject(value)) return Array.isArray(value) ? 'an array' : 'an object'
  return String(value)
}
