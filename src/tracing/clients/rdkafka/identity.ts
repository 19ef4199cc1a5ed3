import { reportFailure } from '../../../support/report'
import { learn } from '../../traced-client'
import type { ClientIdentity } from '../../traced-client'

export function identityOf(client: object): ClientIdentity {
  const config = (client as { globalConfig?: Record<string, unknown> }).globalConfig
  const [groupId, clientId] = [config?.['group.id'], config?.['client.id']].map((id) =>
    typeof id === 'string' ? id : undefined,
  )
  return { groupId, clientId }
}

const CLUSTER_ID_TIMEOUT_MS = 100

/** For a connected client, which has the id already. Confluent's package tells it, and node-rdkafka does not. */
export function learnClusterId(client: object, identity: ClientIdentity): void {
  const asked = client as { clusterId?(timeout: number, done: (error: unknown, id?: string) => void): void }
  try {
    asked.clusterId?.(CLUSTER_ID_TIMEOUT_MS, (_, id) => learn(identity, { clusterId: id || undefined }))
  } catch (error) {
    reportFailure("asking for the cluster's id", error)
  }
}

/** librdkafka refuses a larger record by itself. */
export function maxRecordBytesOf(producer: { globalConfig?: Record<string, unknown> } | null | undefined): number {
  return Number(producer?.globalConfig?.['message.max.bytes'] ?? 1_000_000)
}

/** The methods that both kinds of client have, and that take a callback. */
export const CALLS_BACK = 'connect clusterId getMetadata queryWatermarkOffsets offsetsForTimes'
