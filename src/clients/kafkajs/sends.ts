import type { OutgoingHeaders, TopicMessages } from '../../model/record'
import type { LiveSettings } from '../../model/settings'
import { Send } from '../../operations/send'
import type { Transaction } from '../../operations/transaction'
import { invoke } from '../../support/call'
import type { Call } from '../../support/call'
import { shallowCopy } from '../../support/shallow-copy'
import { isObject } from '../../support/values'
import { endWith } from '../shared/run'
import { suppressed } from './official'
import { acknowledgementIn, warnOfHeaderShape } from './records'

/** A producer or a transaction, as the calls on it see it. */
export interface Sender {
  readonly settings: LiveSettings
  readonly hasOfficialPatch: boolean
  transaction(): Transaction | undefined
}

export function send(sender: Sender, call: Call): unknown {
  const request = call.args[0]
  if (sender.settings.isOff || !isWellFormed(request)) return invoke(call)
  const operation = new Send(sender.settings, [request], sender.transaction())
  return forward(sender, operation, call, withHeaders(request, operation, 0))
}

export function sendBatch(sender: Sender, call: Call): unknown {
  const request = call.args[0]
  if (sender.settings.isOff || !isObject(request)) return invoke(call)
  const groups: unknown = request.topicMessages
  if (!Array.isArray(groups) || !groups.every(isWellFormed)) return invoke(call)
  const operation = new Send(sender.settings, groups, sender.transaction())
  const copy = shallowCopy(request)
  let sent = 0
  copy.topicMessages = groups.map((group) => {
    sent += group.messages.length
    return withHeaders(group, operation, sent - group.messages.length)
  })
  return forward(sender, operation, call, copy)
}

function forward(sender: Sender, operation: Send, { method, self, args }: Call, request: object): unknown {
  const call = { method, self, args: args.with(0, request) }
  return endWith(operation, sender.hasOfficialPatch ? suppressed(call) : call, (result) =>
    operation.acknowledge(result, acknowledgementIn),
  )
}

/** Anything else goes to the client untouched, which refuses it in its own words. */
function isWellFormed(group: unknown): group is TopicMessages {
  if (!isObject(group) || typeof group.topic !== 'string' || !Array.isArray(group.messages)) return false
  for (const message of group.messages as unknown[]) {
    if (!isObject(message)) return false
    const headers = message.headers ?? undefined
    if (headers !== undefined && (!isObject(headers) || warnOfHeaderShape(headers))) return false
  }
  return true
}

function withHeaders(group: TopicMessages, operation: Send, first: number): object {
  const copy = shallowCopy(group)
  copy.messages = group.messages.map((message, index) => {
    const headers = operation.headersAt(first + index)
    const outgoing = shallowCopy(message)
    if (message.headers !== undefined || !isEmpty(headers)) outgoing.headers = headers
    return outgoing
  })
  return copy
}

function isEmpty(headers: OutgoingHeaders): boolean {
  return headers.traceparent === undefined && Object.keys(headers).length === 0
}
