import { isObject } from '../../support/values'
import { isFormatError } from './decoder'

const OUTAGE = Symbol.for('kafka-otel.outage')

/** A service that a decoder needs has failed. The record may well be good. */
export class OutageError extends Error {
  static {
    Object.assign(this.prototype, { name: 'OutageError', [OUTAGE]: true })
  }
}

const NETWORK_CODES = 'ECONN(?:REFUSED|RESET|ABORTED)|ETIMEDOUT|EPIPE|ENOTFOUND|EAI_AGAIN|E(?:HOST|NET)(?:UNREACH|DOWN)'
const CODE = new RegExp(`^(?:${NETWORK_CODES}|UND_ERR_\\w+|ERR_NETWORK|\\w*CERT\\w*|UNABLE_TO_VERIFY_LEAF_SIGNATURE)$`)
/** The words of Node and of the HTTP client under `@kafkajs/confluent-schema-registry`, which keeps nothing else of them. */
const MESSAGE = new RegExp(`\\b(?:${NETWORK_CODES}|socket hang up|timeout \\(\\d+ ?ms|certificate)`, 'i')
const MAX_DEPTH = 8

/** True when the error, or one that it wraps, tells of a refused connection, a timeout, a 5xx or a refused login. */
export function isOutage(error: unknown, depth = 0): boolean {
  try {
    if (!isObject(error) || depth > MAX_DEPTH || isFormatError(error)) return false
    const { code, name, message, response } = error
    if (error[OUTAGE] === true || name === 'TimeoutError' || name === 'AbortError' || CODE.test(String(code)))
      return true
    const statuses = [error, response].flatMap((holder) => (isObject(holder) ? [holder.status, holder.statusCode] : []))
    if (statuses.some((status) => typeof status === 'number' && isOutageStatus(status))) return true
    // Any other error's words may quote the payload, and a record must not be able to pass for an outage.
    if (name === 'ResponseError' && typeof error.url === 'string' && MESSAGE.test(String(message))) return true
    return [error.cause, error.originalError, error.error, error.errors]
      .flat()
      .some((inner) => isOutage(inner, depth + 1))
  } catch {
    return false
  }
}

export function isOutageStatus(status: number): boolean {
  return (status >= 500 && status < 600) || [401, 403, 408, 429].includes(status)
}
