import { underHandlerOptions, withHandlerOptions } from '../clients/shared/handlers'
import { runInside } from '../clients/shared/run'
import { autocommitOf, recordOf, settingsOf } from '../clients/table'
import { activeRecordContext, isHandling } from '../active'
import { failureOf } from '../failure'
import type { ResolvedOptions } from '../options'
import type { ClientRecord, ConsumedRecord, KafkaRecord } from '../../payloads/record'
import { reportContextProblem } from '../hooks'
import { adoptOptions, markOutcome } from '../in-handler'
import { startProcessRecord } from '../record-handling'
import { warnOnce } from '../../support/report'
import { aFunction, check, either, oneOf } from '../../support/validate'
import { isDecoderOutage } from './decode-error'
import type { DecodeError } from './decode-error'
import { checkEnrichOptions, contextOf, toEvent } from './enrich'
import type { EnrichedEvent, EnrichOptions } from './enrich'

export interface EachEventOptions<V = Buffer, K = Buffer> extends EnrichOptions<V, K> {
  /**
   * `'throw'` (default) passes the error on, so a client that runs handlers delivers the record again.
   * After a function the record counts as handled, unless the function throws.
   * An outage of a registry is always thrown, since the record may well be good.
   */
  onDecodeError?: 'throw' | 'skip' | ((error: DecodeError, record: KafkaRecord) => unknown)
  /** The same for what the handler throws. A rebalance is always thrown. */
  onError?: 'throw' | 'skip' | ((error: unknown, record: KafkaRecord) => unknown)
}

const aPolicy = either(oneOf('throw', 'skip'), aFunction)

const LATE_OPTIONS =
  "eachEvent's options change how a record's span starts, but the consumer had started it already, so the handler " +
  'runs apart from that span. Pass the result of eachEvent() itself as eachMessage, or give the options to the consumer.'

/** Makes an `eachMessage` handler of one that takes enriched events. Opens the record's span unless it is active. */
export function eachEvent<V = Buffer, K = Buffer>(
  handler: (event: EnrichedEvent<V, K>, record: KafkaRecord) => unknown,
  options?: EachEventOptions<V, K>,
): (record: ClientRecord) => Promise<void> {
  check('handler', handler, aFunction)
  checkEnrichOptions(options, { onDecodeError: aPolicy, onError: aPolicy })
  const { decode, onDecodeError = 'throw', onError = 'throw', ...traceOptions } = options ?? {}

  async function handle(record: ConsumedRecord, own: ResolvedOptions, alreadyTold: ResolvedOptions): Promise<void> {
    const extracted = contextOf(record, own)
    reportContextProblem(own, extracted.trace, record, alreadyTold)
    let event: EnrichedEvent<V, K>
    try {
      event = await toEvent(record, extracted, decode)
    } catch (error) {
      if (!isDecoderOutage(error)) return recover(onDecodeError, error as DecodeError, record)
      if (onDecodeError !== 'throw') await autocommitOf(record)?.hold(record)
      throw error
    }
    try {
      await handler(event, record.original)
    } catch (error) {
      return recover(onError, error, record)
    }
    autocommitOf(record)?.release(record)
  }

  async function eachMessage(given: ClientRecord): Promise<void> {
    const record = recordOf(given)
    const caller = activeRecordContext()
    const { delivery } = caller
    const settings = underHandlerOptions(settingsOf(record, delivery), traceOptions)
    if (delivery !== undefined && isHandling(delivery, record)) {
      const alreadyTold = delivery.options
      if (adoptOptions(delivery, settings.options, record)) return handle(record, settings.options, alreadyTold)
      warnOnce('late options', () => LATE_OPTIONS)
    }
    const call = { method: handle, self: undefined, args: [record, settings.options, settings.options] }
    await runInside(startProcessRecord(settings, record, caller), call)
  }

  // The consumer's onContextProblem is called beside the handler's, and so is not overridden.
  return withHandlerOptions(eachMessage, { ...traceOptions, onContextProblem: undefined })
}

async function recover<E>(
  policy: 'throw' | 'skip' | ((error: E, record: KafkaRecord) => unknown),
  error: E,
  record: ConsumedRecord,
): Promise<void> {
  if (policy === 'throw') throw error
  const failure = failureOf(error)
  if (failure.kind === 'rebalance') throw error
  if (policy !== 'skip') await policy(error, record.original)
  autocommitOf(record)?.release(record)
  markOutcome(settingsOf(record, undefined), record, policy === 'skip' ? 'skipped' : 'handled', failure)
}
