import type { ConsumedRecord } from '../../payloads/record'
import { reportFailure } from '../../support/report'
import { activeHandling } from '../context'
import type { Failure, Outcome } from '../failure'
import { clientOf, openHandlingOf } from '../record-owner'

/** Counts a record that failed and was dealt with, and says so on its span. The first outcome stands. */
export function markOutcome(record: ConsumedRecord, outcome: Outcome, failure: Failure): void {
  const handling = openHandlingOf(record)
  if (handling?.dealWith(failure, outcome) === false) return
  try {
    const client = clientOf(record, handling ?? activeHandling())
    client.meters?.dealtWith(client.partitions.of(record.topic).attributesOf(client, 'process'), outcome, failure.type)
  } catch (error) {
    reportFailure('counting an outcome', error)
  }
}
