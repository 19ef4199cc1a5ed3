// What a send of @platformatic/kafka resolves or rejects with.
import { keyOf } from '../../../payloads/record'
import type { Acknowledgement } from '../../../payloads/record'
import { firstOfEach } from '../shared/fitting'

export interface Result {
  offsets?: { topic: string; partition: number; offset: bigint }[]
  /** In place of `offsets`, where no answer is asked for. */
  unwritableNodes?: number[]
}

interface Refusal {
  produced?: Result
  response?: { responses?: { partitionResponses: { errorCode: number }[] }[] }
  errors?: Refusal[]
}

export function acknowledgementIn({ offsets }: Result): Acknowledgement | undefined {
  const [first] = offsets ?? []
  return first && { partition: first.partition, offset: String(first.offset) }
}

export function merged(results: Result[]): Result {
  return results[0]!.offsets === undefined
    ? { unwritableNodes: [...new Set(results.flatMap(({ unwritableNodes = [] }) => unwritableNodes))] }
    : {
        offsets: firstOfEach(
          results.flatMap(({ offsets = [] }) => offsets),
          keyOf,
        ),
      }
}

/** True where every broker has answered, and has refused each of its partitions. */
export function wroteNothing(error: unknown): boolean {
  const { produced, response, errors = [] } = (error ?? {}) as Refusal
  if (produced?.offsets?.some(({ offset }) => offset >= 0)) return false
  const partitions = response?.responses?.flatMap(({ partitionResponses }) => partitionResponses)
  return partitions?.every(({ errorCode }) => errorCode !== 0) ?? (errors.length > 0 && errors.every(wroteNothing))
}
