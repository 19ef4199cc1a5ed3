import { findHeader, headerText, lastHeader } from '../headers/headers'
import type { ExtractedContext } from '../headers/verdict'
import type { IncomingHeaders } from '../../payloads/record'
import { isTextOrBytes, toBuffer } from '../../support/values'

/** Names match in any letter case, and the exact name wins. A null is a header that was sent with a null value. */
export interface EventHeaders {
  /** The last value, validated and repaired. Null when absent or invalid. */
  readonly traceparent: string | null
  readonly tracestate: string | null
  last(name: string): Buffer | null | undefined
  /** The last value as UTF-8. */
  text(name: string): string | null | undefined
  all(name: string): (Buffer | null)[]
  keys(): string[]
}

export class HeaderView implements EventHeaders {
  readonly traceparent: string | null
  readonly tracestate: string | null
  readonly #headers: IncomingHeaders | undefined

  constructor(headers: IncomingHeaders | undefined, { trace, traceparent, parent }: ExtractedContext) {
    const own = trace.source === 'traceparent' && parent !== undefined
    this.traceparent = (own ? (traceparent ?? headerText(headers, 'traceparent')) : undefined) ?? null
    this.tracestate = (own ? parent?.traceState?.serialize() : undefined) ?? null
    this.#headers = headers
  }

  last(name: string): Buffer | null | undefined {
    const value = lastHeader(this.#headers, name)
    return isTextOrBytes(value) ? toBuffer(value) : value
  }

  text(name: string): string | null | undefined {
    return headerText(this.#headers, name)
  }

  all(name: string): (Buffer | null)[] {
    const values: unknown[] = [findHeader(this.#headers, name)].flat()
    return values.flatMap((value) => (isTextOrBytes(value) ? [toBuffer(value)] : value === null ? [null] : []))
  }

  keys(): string[] {
    return Object.keys(this.#headers ?? {})
  }
}
