import type { OutgoingMessage } from '../payloads/record'
import { isObject } from '../support/values'
import type { BatchRecord } from './batch-record'
import { headerText } from './headers/headers'

/** Tells which record of a batch an object has come from. Only identity counts, and nothing is guessed. */
export class Origins {
  private readonly messages = new Map<unknown, BatchRecord>()
  /** Objects, and the ids of the contexts that arrived. Null for one that several records share. */
  private readonly parts = new Map<unknown, BatchRecord | null>()
  private hasAllParts = false

  constructor(records: readonly BatchRecord[]) {
    for (const own of records) this.messages.set(own.record!.message, own)
  }

  ofMessage(message: unknown): BatchRecord | undefined {
    return this.messages.get(message)
  }

  /** `result` is what a `map` or `flatMap` callback gave for the record. */
  noteResult(result: unknown, own: BatchRecord): void {
    for (const each of Array.isArray(result) ? result : [result]) if (isObject(each)) this.note(each, own)
  }

  /** For an outgoing message that is such a result, or has a record's headers or its very value. */
  ofOutgoing(message: OutgoingMessage): BatchRecord | undefined {
    if (!this.hasAllParts) this.noteParts()
    const { parts } = this
    const value = isObject(message.value) ? parts.get(message.value) : undefined
    const ids = (): unknown => headerText(message.headers, 'traceparent')?.slice(3, 52)
    return parts.get(message.source ?? message) ?? parts.get(message.headers) ?? value ?? parts.get(ids()) ?? undefined
  }

  private noteParts(): void {
    this.hasAllParts = true
    for (const [message, own] of this.messages) {
      const { value, headers } = message as OutgoingMessage
      this.noteResult([message, value, headers], own)
      const { parent } = own.extracted
      if (parent !== undefined) this.note(`${parent.traceId}-${parent.spanId}`, own)
    }
  }

  private note(part: unknown, own: BatchRecord): void {
    const before = this.parts.get(part)
    this.parts.set(part, before === undefined || before === own ? own : null)
  }
}
