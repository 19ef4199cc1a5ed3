// A lock across machines, made of a group: a broker refuses a member that shares no protocol with those it has.
import { randomUUID } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { Buffer } from '../support/globals'
import type { Connection } from './connection'
import { coordinatorOf } from './groups'

/** How long the lock outlives a holder that is killed. */
const SESSION_MILLIS = 10_000
const POLL_MILLIS = 500

/** Runs `task` once no other process holds the lock. Its `confirm` rejects when the lock has been lost. */
export async function whileLocked<T>(
  connection: Connection,
  groupId: string,
  notify: (message: string) => void,
  task: (confirm: () => Promise<void>) => Promise<T>,
): Promise<T> {
  const protocols = [{ name: randomUUID(), metadata: Buffer.alloc(0) }]
  const ask = <R>(call: 'joinGroup' | 'syncGroup' | 'heartbeat' | 'leaveGroup', request: object): Promise<R> =>
    connection.retrying(`hold group ${groupId} as a lock`, async () => {
      const coordinator = await coordinatorOf(connection, groupId)
      return Reflect.apply(Reflect.get(coordinator, call), coordinator, [{ groupId, ...request }])
    })
  const timeouts = { sessionTimeout: SESSION_MILLIS, rebalanceTimeout: SESSION_MILLIS }
  let member: { memberId: string; generationId: number } | undefined
  for (let tries = 0; member === undefined; tries++) {
    try {
      member = await ask('joinGroup', { ...timeouts, protocolType: 'kafka-otel-lock', groupProtocols: protocols })
    } catch (error) {
      const { type, message } = error as Error & { type?: string }
      if (type === 'GROUP_AUTHORIZATION_FAILED') {
        notify(`${message} Without it, nothing keeps a second run from sending the same.`)
        return task(async () => {})
      }
      if (type !== 'INCONSISTENT_GROUP_PROTOCOL') throw error
      if (tries === 0) notify(`waiting for another run, which holds group ${groupId}`)
      await sleep(POLL_MILLIS)
    }
  }
  const { memberId, generationId } = member
  await ask('syncGroup', { memberId, generationId, groupAssignment: [] })
  const confirm = (): Promise<void> =>
    ask<void>('heartbeat', { memberId, groupGenerationId: generationId }).catch((cause: Error) => {
      throw new Error(`the lock, group ${groupId}, is lost: ${cause.message}`, { cause })
    })
  const timer = setInterval(() => confirm().catch(() => {}), SESSION_MILLIS / 5)
  try {
    return await task(confirm)
  } finally {
    clearInterval(timer)
    await connection.bounded('leave', ask('leaveGroup', { memberId }), 2 * POLL_MILLIS).catch(() => {})
  }
}
