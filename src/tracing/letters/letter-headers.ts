// The headers of a dead letter: the record's own, its trace, and where and why it failed.
import type { ConsumedRecord, IncomingHeaders, OutgoingHeaders } from '../../payloads/record'
import { isObject, toBuffer } from '../../support/values'
import { activeHandling, activeRecordContext } from '../context'
import { failureOf } from '../failure'
import { copyHeaders, headerText } from '../headers/headers'
import { planHeaders, STRIP } from '../headers/plan'
import { mayInject, passOn, untracedHeaders, writeHeaders } from '../headers/write'
import { openHandlingOf } from '../record-owner'
import type { TracedClient } from '../traced-client'
import { DLQ, replayedInto } from './layouts'

const FIRST_HOP_NAMES = [DLQ.topic, DLQ.partition, DLQ.offset, DLQ.timestamp]
const MAX_MESSAGE_BYTES = 1024
const MAX_CAUSES = 16
const OF_THE_FAILURE = Object.values(DLQ).filter((name) => name !== DLQ.headers)
const RETRY_TOPIC = /(?:^|[._-])(?:retry|retries|replay|dlq|dlt|dead)(?:[._\d-]|$)/i

export function letterHeaders(
  consumer: TracedClient,
  record: ConsumedRecord,
  destination: string,
  error: unknown,
): OutgoingHeaders {
  const { topic, partition, offset, timestamp, headers } = record
  const failure = failureOf(error)
  const group = consumer.known.groupId
  const isRepeat = hasFailedAtThisStage(record, group)
  const place = isRepeat
    ? FIRST_HOP_NAMES.map((name) => headerText(headers, name))
    : [topic, partition, offset, timestamp]
  const attempts = /^\d{1,15}$/.exec((isRepeat && headerText(headers, DLQ.attempts)) || '')?.[0] ?? 0
  const facts = {
    ...Object.fromEntries(FIRST_HOP_NAMES.map((name, index) => [name, place[index]?.toString()])),
    [DLQ.errorType]: failure.type,
    [DLQ.errorCause]: innermostCause(error),
    [DLQ.errorMessage]: consumer.options.captureErrorMessage ? cut(failure.message) : undefined,
    [DLQ.attempts]: String(Number(attempts) + 1),
    [DLQ.group]: (isRepeat && headerText(headers, DLQ.group)) || group,
    [DLQ.destination]: destination,
    [DLQ.via]: isRepeat && topic !== headerText(headers, DLQ.topic) ? topic : undefined,
  }
  const known = Object.entries(facts).filter((entry): entry is [string, string] => entry[1] !== undefined)
  return { ...copyHeaders(inSameTrace(record, destination), OF_THE_FAILURE), ...Object.fromEntries(known) }
}

/** `fetch failed` reads the same after a refusal, which is safe to replay, and after a timeout, which is not. */
function innermostCause(error: unknown): string | undefined {
  try {
    let cause = error
    for (let depth = 0; depth < MAX_CAUSES && isObject(cause) && isObject(cause.cause); depth++) cause = cause.cause
    // Free text in a code could quote the record.
    const code = /^[\w.-]{1,64}$/.exec(String((cause as { code?: unknown }).code ?? '')) ?? []
    return cause === error ? undefined : [failureOf(cause).type, ...code].join(' ')
  } catch {
    return undefined
  }
}

/** A replay and a retry topic belong to the stage that first failed. Any other topic got the headers by forwarding. */
function hasFailedAtThisStage({ topic, headers }: ConsumedRecord, group: string | undefined): boolean {
  const [first, sentTo, firstGroup] = [DLQ.topic, DLQ.destination, DLQ.group].map((name) => headerText(headers, name))
  if (!first) return false
  if (topic !== first && replayedInto(topic, headers) !== undefined) return true
  if (topic === first) return !firstGroup || group === undefined || group === firstGroup || RETRY_TOPIC.test(group)
  // Letters of the first release do not name their destination, and always counted up.
  return !sentTo || topic === sentTo || RETRY_TOPIC.test(topic)
}

/** Outside the record's span, its own trace headers are what keeps it in its trace. */
function inSameTrace(record: ConsumedRecord, destination: string): IncomingHeaders | undefined {
  const { headers } = record
  const open = openHandlingOf(record)
  const active = open === undefined || open === activeHandling() ? activeRecordContext() : open.context
  const { handling } = active
  if (handling === undefined) return headers
  const { client } = handling
  // The sender need not be a traced one, so the headers are written here.
  if (!mayInject(client, active, destination)) return untracedHeaders(client, headers, STRIP)
  const isInSpan = open !== undefined || client.hooks.onlyLinks?.(record.topic)
  const plan = planHeaders(client, headers, active, false, 'replace')
  return isInSpan
    ? passOn(client, headers, plan, active, destination)
    : writeHeaders(client, headers, plan, undefined, active, destination)
}

function cut(message: string | undefined): string | undefined {
  if (!message) return undefined
  // As a stream, so that a character that is cut in two is left out.
  return new TextDecoder().decode(toBuffer(message.slice(0, MAX_MESSAGE_BYTES)).subarray(0, MAX_MESSAGE_BYTES), {
    stream: true,
  })
}
