import type { ConsumedRecord } from '../../payloads/record'
import { reportFailure } from '../../support/report'
import { activeRecordContext } from '../context'
import type { Failure, Outcome } from '../failure'
import { clientOf } from '../record-owner'

/** Counts a record that failed and was dealt with, and says so on its span. The first outcome stands. */
export function markOutcome(record: ConsumedRecord, outcome: Outcome, failure: Failure): void {
  const { handling } = activeRecordContext()
  if (handling?.record !== undefined && handling.has(record) && !handling.dealWith(failure, outcome)) return
  try {
    const client = clientOf(record, handling)
    client.meters?.dealtWith(client.partitions.of(record.topic).attributesOf(client, 'process'), outcome, failure.type)
  } catch (error) {
    reportFailure('counting an outcome', error)
  }
}
