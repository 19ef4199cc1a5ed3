// Counts how often a record has failed. For the whole process, since an application may answer a failure with a new consumer.
import { rateLimit } from '../../support/rate-limit'

const MAX_RECORDS = 1000
const failures = new Map<string, { times: number; isDue(): boolean }>()

/** Gives the count when the record is to be named: at its third failure, which is more than a retry, and then once a minute. */
export function countFailure(record: string): number | undefined {
  const known = failures.get(record) ?? { times: 0, isDue: rateLimit(1, 60_000) }
  failures.delete(record)
  if (failures.set(record, known).size > MAX_RECORDS) failures.delete(failures.keys().next().value!)
  return ++known.times >= 3 && known.isDue() ? known.times : undefined
}
