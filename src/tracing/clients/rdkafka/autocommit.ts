// By default librdkafka stores a record's offset when it hands the record out, and commits it within seconds.
import { keyOf } from '../../../payloads/record'
import type { ConsumedRecord, TopicPartition } from '../../../payloads/record'
import { invoke } from '../../../support/call'
import { warnOnce } from '../../../support/report'
import { shared } from '../../../support/shared'
import { activeHandling } from '../../context'
import { consumerOf } from '../../record-owner'
import { Autocommit } from '../shared/autocommit'
import { interceptInPlace } from '../shared/in-place'
import { waitingIn } from '../shared/message-record'

type Method = 'pause' | 'resume' | 'assign' | 'incrementalAssign' | 'incrementalUnassign' | 'commit'

interface Consumer extends Record<Method, (places: object[]) => unknown> {
  globalConfig?: Record<string, unknown>
  assignments(): TopicPartition[]
  rebalanceProtocol?(): string
}

const PAUSED =
  'a record was neither handled nor parked, so its partition is paused there, or the client would commit it. ' +
  'It goes on when you hand the record over again, call resume() or restart.'

/** By the consumer's identity. */
const autocommits = shared('autocommits', () => new WeakMap<object, Autocommit>())

export function autocommitOf(record: ConsumedRecord): Autocommit | undefined {
  const consumer = consumerOf(record, activeHandling())
  return consumer && autocommits.get(consumer.identity)
}

export function followAutocommit(consumer: object, identity: object, streamOf: () => unknown): void {
  const client = consumer as Consumer
  const isOff = (name: string): boolean => /^(f|0)/i.test(String(client.globalConfig?.[name]))
  if (isOff('enable.auto.commit') || isOff('enable.auto.offset.store')) return
  const autocommit = new Autocommit({
    waiting: () => waitingIn(streamOf()),
    rewind(limits) {
      warnOnce('paused for a letter', () => PAUSED)
      const assigned = client.assignments()
      const positions = assigned.flatMap((place) => limits.get(keyOf(place)) ?? [])
      client.pause(positions)
      // Only a new assignment drops a stored offset. A seek does not.
      if (client.rebalanceProtocol?.() === 'COOPERATIVE') {
        client.incrementalUnassign(positions)
        client.incrementalAssign(positions)
      } else client.assign(assigned.map((place) => limits.get(keyOf(place)) ?? { ...place, offset: undefined }))
      client.commit(positions)
    },
    resume: (places) => client.resume(places),
  })
  autocommits.set(identity, autocommit)
  interceptInPlace(client, { resume: (call) => (autocommit.forget(), invoke(call)) })
}
