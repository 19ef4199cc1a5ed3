import type { PlatformaticMessage } from '../../../payloads/record'
import { invoke } from '../../../support/call'
import type { Call } from '../../../support/call'
import { shallowCopy } from '../../../support/shallow-copy'
import { isObject } from '../../../support/values'
import type { Commit } from '../../commit'
import { ConsumerHealth } from '../../health/consumer-health'
import type { TracedClient } from '../../traced-client'
import { callingBack, closeAndFlush, endWithCallback } from '../shared/callbacks'
import { commit } from '../shared/commit'
import { interceptInPlace } from '../shared/in-place'
import { timestampOf } from '../shared/message-record'
import { traceMessageStream } from '../shared/message-stream'
import { healths } from '../shared/status'
import { isAutocommitted } from './fetches'
import { platformaticLagSource } from './lag-source'
import type { Consumer, Reading, Request, Stream } from './lag-source'
import { platformaticRecord } from './records'
import { optionsOf, takingTraceHeaders } from './serializers'

/** It heartbeats in the background. This is how long Java's client and librdkafka let a handler run. */
const TOLERANCE = { ms: 300_000, setting: 'default stuckAfterMs', losesPlace: false }
const COMMIT = callingBack('commit')

export function traceConsumer(client: object, traced: TracedClient): void {
  const health = (traced.health = new ConsumerHealth(traced, () => TOLERANCE))
  healths.set(client, health)
  /** By topic, the last stream that was opened for it. */
  const readings = new Map<string, Reading>()

  function consume(call: Call): unknown {
    const [request] = call.args
    if (!isObject(request)) return invoke(call)
    const args = traced.isOff ? call.args : call.args.with(0, withTolerantDeserializers(request))
    return endWithCallback(
      { end: (failure, stream) => failure ?? follow(stream as Stream, request) },
      { ...call, args },
    )
  }

  function follow(stream: Stream, given: object): void {
    traceMessageStream(stream, health, platformaticRecord)
    health.start('running', () => platformaticLagSource(client as Consumer, readings))
    const { lag } = traced.options
    const request = { ...optionsOf(client), ...given } as unknown as Request
    const reading: Reading = { stream, request }
    if (lag !== false) for (const topic of request.topics) readings.set(topic, reading)
    if (request.mode === 'committed')
      stream.on(
        'offsets',
        () => (reading.resumed = new Map([...(stream.offsetsCommitted ?? []), ...(reading.resumed ?? [])])),
      )
    interceptInPlace(stream, {
      push(call) {
        const message = call.args[0] as PlatformaticMessage | null
        // The stream merges its messages' commits, and calls them all back from the one that it has sent.
        if (message && !isAutocommitted(message)) interceptInPlace(message, COMMIT)
        // A record that waits in the stream is the only sign of where the consumer started.
        const position = lag && message && traced.partitions.of(message.topic, message.partition).position
        if (position && position.next === undefined) position.putBack(Number(message.offset), timestampOf(message))
        return invoke(call)
      },
    })
  }

  interceptInPlace(client, {
    consume,
    commit: (call) => commit(traced, () => offsetsIn(call.args[0] as { offsets: PlatformaticMessage[] }), call),
    close(call) {
      health.disconnect()
      return closeAndFlush(traced, call)
    },
    emit(call) {
      if (call.args[0] === 'consumer:group:join') health.noteEvent('join')
      if (call.args[0] === 'consumer:group:rebalance') health.noteEvent('rebalance')
      return invoke(call)
    },
  })
}

/** The client writes the deserializers that it has chosen onto the request, whichever option they came from. */
function withTolerantDeserializers(request: Record<PropertyKey, unknown>): object {
  let { deserializers } = request
  return Object.defineProperty(shallowCopy(request), 'deserializers', {
    get: () => deserializers,
    set(chosen: object) {
      deserializers = takingTraceHeaders(chosen)
    },
    enumerable: true,
  })
}

function offsetsIn({ offsets }: { offsets: PlatformaticMessage[] }): Commit {
  return { offsets: offsets.map(({ topic, partition, offset }) => ({ topic, partition, offset: String(offset) })) }
}
