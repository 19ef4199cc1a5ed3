import type { Attributes } from '@opentelemetry/api'
import type { SpanSubject } from '../model/options'
import type { Settings } from '../model/settings'
import { ATTR, RENAMED } from './names'
import type { Series } from '../metrics/series'

export type OperationName = SpanSubject['operation']

/** All that is the same for every record of one operation on one partition. */
export interface Site {
  readonly operation: OperationName
  readonly topic: string | undefined
  readonly partition: number | undefined
  readonly spanName: string
  /** What samplers need at span start. None is unbounded, so the metrics take theirs from these. */
  readonly attributes: Attributes
  /** Made when metrics first need it. */
  series: Series | undefined
}

export function describeSite(
  settings: Settings,
  operation: OperationName,
  topic: string | undefined,
  partition: number | undefined,
): Site {
  const { client } = settings
  const attributes = systemAttributes(settings)
  attributes[ATTR.operationName] = operation
  attributes[ATTR.operationType] = operation === 'commit' ? 'settle' : operation
  if (topic !== undefined) attributes[ATTR.destination] = topic
  if (partition !== undefined) attributes[ATTR.partition] = String(partition)
  const group = operation === 'process' || operation === 'commit' ? (settings.groupId ?? client.groupId) : undefined
  if (group !== undefined) attributes[ATTR.group] = group
  if (client.address !== undefined) attributes[ATTR.serverAddress] = client.address
  if (client.port !== undefined) attributes[ATTR.serverPort] = client.port
  return {
    operation,
    topic,
    partition,
    spanName: topic === undefined ? operation : `${operation} ${topic}`,
    attributes,
    series: undefined,
  }
}

export function systemAttributes(settings: Settings): Attributes {
  const attributes: Attributes = {}
  for (const name of RENAMED[settings.semconv].system) attributes[name] = 'kafka'
  return attributes
}
