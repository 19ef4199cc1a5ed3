import type { Attributes, Meter } from '@opentelemetry/api'
import type { TopicPartition } from '../../payloads/record'
import { ATTR } from '../attribute-names'

export interface LagReading {
  group: string | undefined
  topic: string
  partition: number
  /** Undefined while the partition is held and its lag is not known. */
  lag: { records: number; seconds: number; blocked: number | undefined } | undefined
}

type ReadLag = () => LagReading[]

const readersByMeter = new WeakMap<Meter, Set<ReadLag>>()

/** Reports what `read` gives at each collection, until the result is called. */
export function reportLag(meter: Meter, read: ReadLag): () => void {
  const readers = readersByMeter.get(meter) ?? createGauges(meter)
  readers.add(read)
  return () => void readers.delete(read)
}

function createGauges(meter: Meter): Set<ReadLag> {
  const readers = new Set<ReadLag>()
  readersByMeter.set(meter, readers)
  const records = meter.createObservableGauge('kafka_otel.consumer.lag', {
    description: 'Records that this consumer could read and has not finished',
    unit: '{message}',
  })
  const seconds = meter.createObservableGauge('kafka_otel.consumer.lag_time', {
    description: 'Age of the oldest record that this consumer has not finished',
    unit: 's',
  })
  const blocked = meter.createObservableGauge('kafka_otel.consumer.blocked', {
    description: 'Offsets that are held back behind an open transaction',
    unit: '{message}',
  })
  const unknown = meter.createObservableGauge('kafka_otel.consumer.lag_unknown', {
    description: '1 for a partition whose lag cannot be told now',
    unit: '{partition}',
  })

  let heldBefore = new Map<string, LagReading>()
  meter.addBatchObservableCallback(
    (result) => {
      const readings = [...readers].flatMap((read) => read())
      const held = new Map(
        readings.map((reading) => [`${reading.partition} ${reading.topic} ${reading.group}`, reading]),
      )
      // A cumulative reader repeats a gauge's last value for ever, so a partition that has left ends on 0.
      const left = [...heldBefore].filter(([key]) => !held.has(key))
      heldBefore = held
      for (const reading of [
        ...held.values(),
        ...left.map(([, gone]) => ({ ...gone, lag: { records: 0, seconds: 0, blocked: 0 } })),
      ]) {
        const attributes = partitionAttributes(reading.group, reading)
        result.observe(unknown, Number(reading.lag === undefined), attributes)
        if (reading.lag === undefined) continue
        if (reading.lag.blocked !== undefined) result.observe(blocked, reading.lag.blocked, attributes)
        result.observe(records, reading.lag.records, attributes)
        result.observe(seconds, reading.lag.seconds, attributes)
      }
    },
    [records, seconds, blocked, unknown],
  )
  return readers
}

export function partitionAttributes(group: string | undefined, { topic, partition }: TopicPartition): Attributes {
  return { ...(group && { [ATTR.group]: group }), [ATTR.destination]: topic, [ATTR.partition]: String(partition) }
}
