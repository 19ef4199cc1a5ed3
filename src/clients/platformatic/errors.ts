import { isObject } from '../../support/values'

const MAX_DEPTH = 6

/** Kafka's code for an error of @platformatic/kafka, which nests the broker's answer in errors of its own. */
export function platformaticErrorCode(error: unknown, depth = 0): string | undefined {
  if (!isObject(error) || depth > MAX_DEPTH || !String(error.code).startsWith('PLT_KFK_')) return undefined
  if (typeof error.apiId === 'string') return error.apiId
  const inner = [error.errors, error.cause].flat().slice(0, 8)
  return inner.map((nested) => platformaticErrorCode(nested, depth + 1)).find(Boolean)
}
