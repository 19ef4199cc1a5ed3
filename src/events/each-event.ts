import { withHandlerOptions } from '../clients/handlers'
import { consumedRecord } from '../clients/kafkajs/records'
import { runInside } from '../clients/run'
import { activeRecordContext, isHandling } from '../context/active'
import type { ResolvedOptions } from '../model/options'
import type { ConsumedRecord, KafkaRecord } from '../model/record'
import { NO_CLIENT, withOptions } from '../model/traced-client'
import { reportContextProblem } from '../operations/hooks'
import { adoptOptions, markOutcome, startProcessRecord } from '../operations/process-record'
import { warnOnce } from '../support/report'
import { aFunction, aRecord, check, either, oneOf } from '../support/validate'
import type { DecodeError } from './decode-error'
import { checkEnrichOptions, contextOf, toEvent } from './enrich'
import type { EnrichedEvent, EnrichOptions } from './enrich'

export interface EachEventOptions<V = Buffer, K = Buffer> extends EnrichOptions<V, K> {
  /**
   * `'throw'` (default) commits nothing, so the client delivers the record again.
   * After a function the record counts as handled, unless the function throws.
   */
  onDecodeError?: 'throw' | 'skip' | ((error: DecodeError, record: KafkaRecord) => unknown)
}

const LATE_OPTIONS =
  "eachEvent's options change how a record's span starts, but the consumer had started it already, so the handler " +
  'runs apart from that span. Pass the result of eachEvent() itself as eachMessage, or give the options to the consumer.'

/** Makes an `eachMessage` handler of one that takes enriched events. Opens the record's span unless it is active. */
export function eachEvent<V = Buffer, K = Buffer>(
  handler: (event: EnrichedEvent<V, K>, record: KafkaRecord) => unknown,
  options?: EachEventOptions<V, K>,
): (record: KafkaRecord) => Promise<void> {
  check('handler', handler, aFunction)
  checkEnrichOptions(options, { onDecodeError: either(oneOf('throw', 'skip'), aFunction) })
  const { decode, onDecodeError = 'throw', ...traceOptions } = options ?? {}

  async function handle(record: ConsumedRecord, own: ResolvedOptions, alreadyTold: ResolvedOptions): Promise<void> {
    const extracted = contextOf(record, own)
    reportContextProblem(own, extracted.trace, record, alreadyTold)
    let event: EnrichedEvent<V, K>
    try {
      event = await toEvent(record, extracted, decode)
    } catch (error) {
      if (onDecodeError === 'throw') throw error
      if (onDecodeError !== 'skip') await onDecodeError(error as DecodeError, record.original)
      return markOutcome(record, onDecodeError === 'skip' ? 'skipped' : 'handled')
    }
    await handler(event, record.original)
  }

  async function eachMessage(given: KafkaRecord): Promise<void> {
    check('record', given, aRecord)
    const record = consumedRecord(given)
    const caller = activeRecordContext()
    const { delivery } = caller
    const traced = withOptions(delivery ?? NO_CLIENT, traceOptions)
    if (delivery !== undefined && isHandling(delivery, record)) {
      const alreadyTold = delivery.options
      if (adoptOptions(delivery, traced.options, record)) return handle(record, traced.options, alreadyTold)
      warnOnce('late options', () => LATE_OPTIONS)
    }
    const call = { method: handle, self: undefined, args: [record, traced.options, traced.options] }
    await runInside(startProcessRecord(traced, record, caller), call)
  }

  // The consumer's onContextProblem is called beside the handler's, and so is not overridden.
  return withHandlerOptions(eachMessage, { ...traceOptions, onContextProblem: undefined })
}
