import { invoke } from '../../../support/call'
import { isObject } from '../../../support/values'
import { learn } from '../../traced-client'
import type { TracedClient } from '../../traced-client'
import type { ClientAdapter, LetterSender } from '../adapter'
import { callingBack } from '../shared/callbacks'
import { interceptInPlace, isEmitterWith, traceInPlace } from '../shared/in-place'
import { traceConsumer } from './consumer'
import { autocommitOf, storedRecordOf, watchFetches } from './fetches'
import { traceProducer } from './producer'
import { platformaticRecord } from './records'
import { headerCheckOf, letterMessage, optionsOf } from './serializers'

/** Those that every version has. */
const METHODS = { producer: ['send', 'initIdempotentProducer'], consumer: ['consume', 'listOffsets', 'joinGroup'] }
/** Besides those that have an interceptor of their own. */
const CALLS_BACK =
  'connectToBrokers listApis metadata initIdempotentProducer listOffsets listOffsetsWithTimestamps listCommittedOffsets ' +
  'getSendBrokers getSendConnections fetch getLag findGroupCoordinator joinGroup leaveGroup'
const MAX_ERROR_DEPTH = 6

export const platformatic: ClientAdapter = {
  recognises: (role, client) => isEmitterWith(client, ...METHODS[role]),
  trace(role, client, options) {
    const { groupId, clientId } = optionsOf(client) as { groupId?: string; clientId?: string }
    if (role === 'consumer') watchFetches()
    traceInPlace(client, options, { groupId, clientId }, (traced) => {
      if (role === 'producer') traceProducer(client, traced)
      else traceConsumer(client, traced)
      learnClusterId(client, traced)
      interceptInPlace(client, callingBack(CALLS_BACK))
    })
    return client
  },
  recordOf: platformaticRecord,
  storedRecordOf,
  autocommitOf,
  errorCodeOf: (error) => errorCodeOf(error, 0),
  letterSenderFor,
}

function learnClusterId(client: object, { identity }: TracedClient): void {
  const learnFrom = (metadata: unknown): unknown =>
    isObject(metadata) && typeof metadata.id === 'string' && learn(identity, { clusterId: metadata.id })
  learnFrom(Reflect.get(client, 'currentMetadata'))
  interceptInPlace(client, {
    emit(call) {
      if (call.args[0] === 'client:metadata') learnFrom(call.args[1])
      return invoke(call)
    },
  })
}

/** The broker's answer is nested in errors of the client's own. */
function errorCodeOf(error: unknown, depth: number): string | undefined {
  if (!isObject(error) || depth > MAX_ERROR_DEPTH || !String(error.code).startsWith('PLT_KFK_')) return undefined
  if (typeof error.apiId === 'string') return error.apiId
  const inner = [error.errors, error.cause].flat().slice(0, 8)
  return inner.map((nested) => errorCodeOf(nested, depth + 1)).find(Boolean)
}

function letterSenderFor(sender: object): LetterSender | undefined {
  const producer = 'addOffset' in sender && 'producer' in sender && isObject(sender.producer) ? sender.producer : sender
  if (!isEmitterWith(producer, ...METHODS.producer)) return undefined
  const client = sender as { send(request: object): unknown }
  watchFetches()
  return {
    canWrite: headerCheckOf(producer),
    // A send has acks=1 unless it says otherwise itself, whatever its producer was made with.
    send: (letter, compression) =>
      client.send({ messages: [letterMessage(producer, letter)], acks: -1, ...(compression && { compression }) }),
  }
}
