import type { ClientRecord, ConsumedRecord, KafkaRecord } from '../../payloads/record'
import { aFunction, check, either, oneOf } from '../../support/validate'
import { withHandlerOptions } from '../clients/shared/handler-options'
import { autocommitOf, recordOf } from '../clients/table'
import { activeContext, activeHandling, runIn } from '../context'
import { endWith } from '../ending'
import { failureOf } from '../failure'
import { readContext } from '../headers/read'
import type { ExtractedContext } from '../headers/verdict'
import { workOn } from '../record-owner'
import { isDecoderOutage } from './decode-error'
import type { DecodeError } from './decode-error'
import { checkEnrichOptions, toEvent } from './enrich'
import type { EnrichedEvent, EnrichOptions } from './enrich'
import { markOutcome } from './outcome'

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

/** Makes an `eachMessage` handler of one that takes enriched events. Opens the record's span unless it is active. */
export function eachEvent<V = Buffer, K = Buffer>(
  handler: (event: EnrichedEvent<V, K>, record: KafkaRecord) => unknown,
  options?: EachEventOptions<V, K>,
): (record: ClientRecord) => Promise<void> {
  check('handler', handler, aFunction)
  checkEnrichOptions(options, { onDecodeError: aPolicy, onError: aPolicy })
  const { decode, onDecodeError = 'throw', onError = 'throw', ...traceOptions } = options ?? {}

  async function handle(record: ConsumedRecord, extracted: ExtractedContext): Promise<void> {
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
    const work = workOn(record, traceOptions)
    const { context, client, extracted } = work.handling
    const { repair, repeatedHeaders, propagator } = traceOptions
    const isReadAlike =
      (repair ?? repeatedHeaders ?? propagator) === undefined && work.handling.record!.headers === record.headers
    const args = [record, isReadAlike ? extracted : readContext(record.headers, client)]
    // Inside the record's span already, the handler stays under whatever span and baggage the application has added.
    const inner = activeHandling() === work.handling ? activeContext() : context
    await runIn(inner, endWith, work, { method: handle, self: undefined, args })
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
  markOutcome(record, policy === 'skip' ? 'skipped' : 'handled', failure)
}
