// The two requests of Confluent's REST API that reading needs.
import { unescape } from 'node:querystring'
import { setTimeout as sleep } from 'node:timers/promises'
import { Buffer } from '../../../support/globals'
import { anHttpUrl } from '../../../support/validate'
import { isObject } from '../../../support/values'
import { FormatError } from '../decoder'
import { OutageError } from '../outage'

export interface RegistryConnection {
  /** The URL may have a path, such as Apicurio's `/apis/ccompat/v6`. */
  url: string
  auth?: { username: string; password: string } | { token: string } | undefined
  headers?: Record<string, string> | undefined
  /** For each of three tries. Default: 5,000. */
  timeoutMs?: number | undefined
}

export interface StoredSchema {
  schema: string
  /** None means Avro. */
  schemaType?: string
  /** Newer registries tell it. It starts with `:.name:` in any context but the default one. */
  subject?: string
  references?: { name: string; subject: string; version: number }[]
}

const RETRY_MILLIS = [200, 800]

/** Gives the function that fetches a schema by its path. One that is not there is the record's fault; all else is an outage. */
export function registryClient({
  url,
  auth,
  headers,
  timeoutMs = 5000,
}: RegistryConnection): (path: string) => Promise<StoredSchema> {
  // Not quoted, since it may hold a password.
  if (!anHttpUrl.accepts(url)) throw new TypeError(`kafka-otel: the registry's url must be ${anHttpUrl.expected}`)
  const base = new URL(url)
  const login =
    auth ?? (base.username ? { username: unescape(base.username), password: unescape(base.password) } : undefined)
  const authorization =
    login &&
    ('token' in login
      ? `Bearer ${login.token}`
      : `Basic ${Buffer.from(`${login.username}:${login.password}`).toString('base64')}`)
  const sent = {
    accept: 'application/vnd.schemaregistry.v1+json, application/json',
    ...(authorization && { authorization }),
    ...headers,
  }
  // The error of fetch would quote the header.
  if (Object.entries(sent).some(([name, value]) => !/^[\w!#$%&'*+.^`|~-]+$/.test(name) || /[^\t\x20-\x7e]/.test(value)))
    throw new TypeError("kafka-otel: the registry's token or a header has a character that HTTP does not allow")
  const root = base.origin + base.pathname.replace(/\/$/, '')

  async function request(path: string): Promise<{ status: number; body: unknown }> {
    for (let attempt = 0; ; attempt++) {
      const pause = RETRY_MILLIS[attempt]
      try {
        const response = await fetch(`${root}/${path}`, { headers: sent, signal: AbortSignal.timeout(timeoutMs) })
        const [status, text] = [response.status, await response.text()]
        if (pause === undefined || (status < 500 && status !== 429)) return { status, body: jsonOrNothing(text) }
      } catch (cause) {
        const { message, cause: inner } = cause as Error & { cause?: Error & { code?: string } }
        if (pause === undefined)
          throw new OutageError(
            `cannot reach the registry at ${base.origin}: ${inner?.message || inner?.code || message}`,
            { cause },
          )
      }
      await sleep(pause)
    }
  }

  return async (path) => {
    const { status, body } = await request(path)
    if (status === 200 && isObject(body) && typeof body.schema === 'string') return body as unknown as StoredSchema
    // A wrong base URL gives a 404 too, but not one of these codes.
    if (status === 404 && isObject(body) && /^404\d\d$/.test(String(body.error_code)))
      throw new FormatError(`the registry has no ${path}`)
    const advice =
      status === 401 || status === 403 ? 'Check the login.' : status < 429 ? 'Check the URL and its path.' : ''
    throw new OutageError(`the registry at ${base.origin} answered HTTP ${status} for ${path}. ${advice}`.trim())
  }
}

function jsonOrNothing(text: string): unknown {
  try {
    return JSON.parse(text)
  } catch {
    return undefined
  }
}
