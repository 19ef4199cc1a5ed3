import type { AsyncLocalStorage } from 'node:async_hooks'
import type { Context } from '@opentelemetry/api'
import type { ConsumedRecord, KafkaRecord } from '../payloads/record'
import { DEFAULT_SETTINGS } from './settings'
import type { Settings } from './settings'
import { loadBuiltin } from '../support/optional-package'
import { context, ROOT_CONTEXT } from '../support/otel-api'
import { warnOnce } from '../support/report'
import { deliveryIn, toRecordContext } from './context'
import type { Delivery, RecordContext } from './context'

type Task<A, B, R> = (first: A, second: B) => R

/** Used only while no context manager is registered, so that `activeRecord()` still works with tracing off. */
let standIn: AsyncLocalStorage<Context> | null | undefined

export function activeContext(): Context {
  const active = context.active()
  return active === ROOT_CONTEXT ? (standIn?.getStore() ?? active) : active
}

export function activeRecordContext(): RecordContext {
  return toRecordContext(activeContext())
}

/** Takes the task's arguments apart from it, which saves a closure per record. */
export function runIn<A, B, R>(inner: Context, task: Task<A, B, R>, first: A, second: B): R {
  return context.with(inner, enter<A, B, R>, undefined, inner, task, first, second)
}

function enter<A, B, R>(inner: Context, task: Task<A, B, R>, first: A, second: B): R {
  if (context.active() !== ROOT_CONTEXT) return task(first, second)
  // Before Node 24, each storage that has ever run makes every promise of the process slower.
  if (standIn === undefined && inner !== ROOT_CONTEXT) standIn = createStandIn()
  return standIn ? standIn.run(inner, task, first, second) : task(first, second)
}

function createStandIn(): AsyncLocalStorage<Context> | null {
  const hooks = loadBuiltin<typeof import('node:async_hooks')>('node:async_hooks', () => require('node:async_hooks'))
  if (hooks !== undefined) return new hooks.AsyncLocalStorage()
  warnOnce(
    'no context',
    () => 'activeRecord() needs a registered context manager in this bundle, or Node 20.16 or later.',
  )
  return null
}

export function activeDelivery(): Delivery | undefined {
  return deliveryIn(activeContext())
}

/** The record whose handler is running. For frameworks that own `run()`, such as NestJS. */
export function activeRecord(): KafkaRecord | undefined {
  return activeDelivery()?.record?.original
}

/** Those of the running handler, which the standalone functions inherit. */
export function activeSettings(): Settings {
  return activeDelivery() ?? DEFAULT_SETTINGS
}

export function isHandling(delivery: Delivery | undefined, record: ConsumedRecord): boolean {
  const own = delivery?.record
  if (own === undefined) return false
  return own.offset === record.offset && own.partition === record.partition && own.topic === record.topic
}
