import type { Link } from '@opentelemetry/api'
import { CONSUMER } from '../support/otel-api'
import { activeDelivery } from '../context/active'
import { hasDelivered, isHandling } from '../context/delivery'
import { readIncoming, scopeOf } from '../propagation/extract'
import { isSuppressed, suppress, validContextOf } from '../context/record-context'
import type { Scope } from '../context/record-context'
import type { KafkaRecord } from '../model/record'
import { reportFailure } from '../support/report'
import type { Settings } from '../model/settings'
import { annotateArrival, annotateVerdict } from '../spans/annotate'
import { HandlerRun } from './handler-run'
import { relationOf, shouldTrace, tellContextProblem } from './hooks'
import { ATTR } from '../spans/names'
import { invoke } from './operation'
import type { Call } from './operation'
import { setAttribute, startSpan } from '../spans/spans'
import { telemetryOf } from './telemetry'

/** Without it Jaeger merges the parent and the link into one FOLLOWS_FROM reference. */
const CHILD_OF = { [ATTR.referenceType]: 'child_of' }

/**
 * Makes the call in the record's `process` span.
 * `caller` is the context of an application that asked for the span; a client's own delivery has none.
 */
export function processRecord(settings: Settings, record: KafkaRecord, call: Call, caller?: Scope): unknown {
  let run: HandlerRun | undefined
  let scope: Scope | undefined
  try {
    const { topic, partition, message } = record
    const telemetry = telemetryOf(settings)
    const site = telemetry.site('process', topic, partition)
    const incoming = readIncoming(message.headers, settings)
    scope = scopeOf(incoming, message.headers, settings)
    if (caller !== undefined && isSuppressed(caller)) scope = suppress(scope)

    const outer = caller?.delivery
    const counted = hasDelivered(outer, record)
    const meters = counted ? undefined : telemetry.meters()
    run = new HandlerRun(settings, outer?.batch, site, meters, 1)
    run.record = record
    run.incoming = incoming
    tellContextProblem(settings, incoming.trace, record, counted ? outer?.settings : undefined)

    let now: number | undefined
    if (shouldTrace(settings, topic)) {
      const asChild = relationOf(settings, topic) !== 'link'
      const links = linksOf(scope, asChild, caller)
      const parent = asChild ? scope : scope.withSpan(undefined)
      const span = (run.span = startSpan(telemetry, site, CONSUMER, parent, links, message))
      if (span.isRecording()) {
        annotateArrival(span, telemetry, message, (now = Date.now()))
        annotateVerdict(span, incoming.trace)
      }
    }
    meters?.arrived(site, message, incoming.trace, now ?? Date.now())
  } catch (error) {
    reportFailure('tracing a record', error)
  }
  return run === undefined || scope === undefined ? invoke(call) : run.run(scope, call)
}

function linksOf({ origin }: Scope, asChild: boolean, caller: Scope | undefined): Link[] {
  const links: Link[] = origin === undefined ? [] : [{ context: origin, attributes: asChild ? CHILD_OF : undefined }]
  const active = caller && validContextOf(caller)
  if (active !== undefined && active.spanId !== origin?.spanId) links.push({ context: active })
  return links
}

/** Says on the record's span that it failed and was dealt with. The first outcome stands. */
export function markOutcome(record: KafkaRecord, outcome: 'skipped' | 'handled' | 'dead-lettered'): void {
  const delivery = activeDelivery()
  if (!isHandling(delivery, record) || delivery.span === undefined || delivery.outcome !== undefined) return
  delivery.outcome = outcome
  setAttribute(delivery.span, ATTR.recordOutcome, outcome)
}
