import { activeDelivery } from '../context/active'
import { isHandling } from '../context/delivery'
import type { KafkaRecord } from '../model/record'
import { DEFAULT_SETTINGS, withOptions } from '../model/settings'
import type { Settings } from '../model/settings'
import { tellContextProblem } from '../operations/hooks'
import { markOutcome } from '../operations/process-record'
import { aFunction, aRecord, check, either, oneOf } from '../support/validate'
import type { DecodeError } from './decode-error'
import { checkEnrichOptions, incomingOf, toEvent } from './enrich'
import type { EnrichedEvent, EnrichOptions } from './enrich'
import { inRecordSpan } from './with-record-span'

export interface EachEventOptions<V = Buffer, K = Buffer> extends EnrichOptions<V, K> {
  /**
   * `'throw'` (default) commits nothing, so the client delivers the record again.
   * After a function the record counts as handled, unless the function throws.
   */
  onDecodeError?: 'throw' | 'skip' | ((error: DecodeError, record: KafkaRecord) => unknown)
}

/** Makes an `eachMessage` handler of one that takes enriched events. Opens the record's span unless it is active. */
export function eachEvent<V = Buffer, K = Buffer>(
  handler: (event: EnrichedEvent<V, K>, record: KafkaRecord) => unknown,
  options?: EachEventOptions<V, K>,
): (record: KafkaRecord) => Promise<void> {
  check('handler', handler, aFunction)
  checkEnrichOptions(options, { onDecodeError: either(oneOf('throw', 'skip'), aFunction) })
  const { decode, onDecodeError = 'throw', ...traceOptions } = options ?? {}
  const merged = new WeakMap<Settings, Settings>()

  function settingsUnder(inherited: Settings): Settings {
    let settings = merged.get(inherited)
    if (settings === undefined) merged.set(inherited, (settings = withOptions(inherited, traceOptions)))
    return settings
  }

  async function handle(record: KafkaRecord, settings: Settings, alreadyTold: Settings): Promise<void> {
    const incoming = incomingOf(record, settings)
    tellContextProblem(settings, incoming.trace, record, alreadyTold)
    let event: EnrichedEvent<V, K>
    try {
      event = await toEvent(record, incoming, decode)
    } catch (error) {
      if (onDecodeError === 'throw') throw error
      if (onDecodeError !== 'skip') await onDecodeError(error as DecodeError, record)
      return markOutcome(record, onDecodeError === 'skip' ? 'skipped' : 'handled')
    }
    await handler(event, record)
  }

  return async (record) => {
    check('record', record, aRecord)
    const delivery = activeDelivery()
    const settings = settingsUnder(delivery?.settings ?? DEFAULT_SETTINGS)
    if (isHandling(delivery, record)) await handle(record, settings, delivery.settings)
    else await inRecordSpan(settings, record, () => handle(record, settings, settings))
  }
}
