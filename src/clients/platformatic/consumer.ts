import type { PlatformaticMessage } from '../../model/record'
import type { LiveSettings } from '../../model/settings'
import type { Commit } from '../../operations/commit'
import { countConsumerEvent, keyOf } from '../../health/consumer-health'
import type { LagSource, PartitionOffsets } from '../../health/consumer-health'
import { invoke } from '../../support/call'
import { commit } from '../shared/commit'
import { interceptInPlace } from '../shared/in-place'
import type { InPlaceAdapter } from '../shared/in-place'
import { MessageConsumer } from '../shared/message-consumer'
import { traceMessageStream } from '../shared/message-stream'
import { closeAndFlush, endWithCallback } from '../shared/run'
import { isPlatformaticMessage, platformaticRecord } from './records'
import { optionsOf } from './serializers'

interface Stream {
  readonly destroyed: boolean
  readonly readableLength: number
  readonly offsetsToFetch: Map<string, bigint>
}

interface Consumer {
  groupId: string
  assignments: { topic: string; partitions: number[] }[] | null
  listOffsets(request: object): Promise<Map<string, bigint[]>>
  on(event: string, listener: () => void): unknown
}

const READ_COMMITTED = 1
const LATEST = -1n

export const platformaticConsumer: InPlaceAdapter = {
  accepts: (client) => ['consume', 'listOffsets', 'joinGroup'].every((name) => name in client),
  identityOf: (client) => ({
    groupId: (client as Consumer).groupId,
    clientId: optionsOf(client).clientId as string | undefined,
    revision: 0,
  }),
  install: (client, settings) => install(client as Consumer, settings),
}

function install(client: Consumer, settings: LiveSettings): void {
  const consumer = new MessageConsumer(settings)
  const streams = new Map<Stream, number>()

  function follow(stream: Stream, request: unknown): void {
    traceMessageStream(stream, consumer, (chunk) =>
      isPlatformaticMessage(chunk) ? platformaticRecord(chunk) : undefined,
    )
    if (!settings.options.lag) return
    const { isolationLevel = READ_COMMITTED } = { ...optionsOf(client), ...(request as object) } as {
      isolationLevel?: number
    }
    streams.set(stream, isolationLevel)
    consumer.watchLag(() => lagSource(client, streams))
    interceptInPlace(stream, {
      push(call) {
        const message = call.args[0] as PlatformaticMessage | null
        if (message !== null) consumer.monitor?.waiting(message, Number(message.offset), Number(message.timestamp))
        return invoke(call)
      },
    })
  }

  interceptInPlace(client, {
    consume: (call) => endWithCallback({ end() {} }, call, (stream) => follow(stream as Stream, call.args[0])),
    commit: (call) => commit(settings, () => offsetsIn(call.args[0] as { offsets: PlatformaticMessage[] }), call),
    close: (call) => closeAndFlush(settings, call, () => consumer.stopWatching()),
    emit(call) {
      if (call.args[0] === 'consumer:group:join') countConsumerEvent(settings, 'join')
      if (call.args[0] === 'consumer:group:rebalance') countConsumerEvent(settings, 'rebalance')
      return invoke(call)
    },
  })
}

function offsetsIn({ offsets }: { offsets: PlatformaticMessage[] }): Commit {
  return { offsets: offsets.map(({ topic, partition, offset }) => ({ topic, partition, offset: String(offset) })) }
}

/** The client's own `getLag` goes by committed offsets, which its autocommit moves as soon as it has fetched. */
function lagSource(client: Consumer, streams: Map<Stream, number>): LagSource {
  async function pollStream(stream: Stream, isolationLevel: number): Promise<PartitionOffsets[]> {
    const held = (client.assignments ?? []).flatMap(({ topic, partitions }) =>
      partitions.map((partition) => ({ topic, partition })).filter((place) => stream.offsetsToFetch.has(keyOf(place))),
    )
    if (held.length === 0) return []
    const topics = [...new Set(held.map(({ topic }) => topic))]
    const ends = await client.listOffsets({ topics, timestamp: LATEST, isolationLevel })
    return held.map((place) => {
      const start = Number(stream.offsetsToFetch.get(keyOf(place)))
      const end = Number(ends.get(place.topic)?.[place.partition])
      if (!(end >= 0)) throw new Error(`${keyOf(place)} has no leader`)
      return { ...place, end, start, fetched: stream.readableLength === 0 ? start : undefined }
    })
  }
  return {
    async poll() {
      for (const stream of streams.keys()) if (stream.destroyed) streams.delete(stream)
      return (await Promise.all([...streams].map(([stream, level]) => pollStream(stream, level)))).flat()
    },
  }
}
