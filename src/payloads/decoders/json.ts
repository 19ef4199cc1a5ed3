import { checkOptions } from '../../support/validate'
import { isObject, isThenable } from '../../support/values'
import { FormatError } from './decoder'
import type { BytesDecoder } from './decoder'
import { documentReader, ENCODING_RULE } from './document'
import type { EncodingOption } from './document'
import { parseExactly } from './exact-json'

export type Validation<T> = { readonly value: T; readonly issues?: undefined } | { readonly issues: readonly unknown[] }

/** The part of the Standard Schema interface (zod, valibot and others) that is used here. */
export interface StandardSchema<T> {
  readonly '~standard': {
    readonly validate: (value: unknown) => Validation<T> | Promise<Validation<T>>
    readonly types?: { readonly output: T } | undefined
  }
}

const aSchema = {
  expected: 'a Standard Schema validator',
  accepts: (value: unknown) => typeof (value as StandardSchema<unknown> | null)?.['~standard']?.validate === 'function',
}

/** JSON. An integer beyond 2^53 arrives as a bigint. */
export function json<T = unknown>(options?: EncodingOption & { schema?: undefined }): BytesDecoder<T>
export function json<T>(options: EncodingOption & { schema: StandardSchema<T> }): BytesDecoder<T | Promise<T>>
export function json<T>(options?: EncodingOption & { schema?: StandardSchema<T> }): BytesDecoder<T | Promise<T>> {
  checkOptions(options, { ...ENCODING_RULE, schema: aSchema })
  const read = documentReader(options?.encoding)
  const schema = options?.schema
  return (bytes) => {
    const value = parseExactly(read(bytes))
    if (schema === undefined) return value as T
    const result = schema['~standard'].validate(value)
    return isThenable(result) ? result.then(validValue) : validValue(result)
  }
}

function validValue<T>(result: Validation<T>): T {
  if (result.issues === undefined) return result.value
  const { length } = result.issues
  // Validators quote the values that they refuse, so only the issues' paths go into the message.
  const paths = [...new Set(result.issues.slice(0, 100).map(pathOf))]
  const shown = paths.slice(0, MAX_PATHS).join(', ') + (paths.length > MAX_PATHS ? ' and more' : '')
  const count = `${length} ${length === 1 ? 'issue' : 'issues'}`
  const error = new FormatError(`the JSON does not match the schema (${count}) at ${shown}`)
  throw Object.defineProperty(error, 'issues', { value: result.issues })
}

const MAX_PATHS = 8

/** A key that does not look like a field's name may be data, such as an email address, and is shown as a star. */
function pathOf(issue: unknown): string {
  const path: unknown[] = isObject(issue) && Array.isArray(issue.path) ? issue.path.slice(0, 16) : []
  const steps = path.map((step) => {
    const key = isObject(step) ? step.key : step
    if (typeof key === 'number') return `[${key}]`
    return typeof key === 'string' && /^[\p{L}_$][\p{L}\d_$-]{0,31}$/u.test(key) ? `.${key}` : '.*'
  })
  return steps.join('').replace(/^\./, '') || 'the top level'
}
