import { AsyncLocalStorage } from 'node:async_hooks'
import type { Context } from '@opentelemetry/api'
import { context, ROOT_CONTEXT } from '../support/otel-api'
import type { TraceOptions } from '../model/options'
import type { KafkaRecord } from '../model/record'
import { DEFAULT_SETTINGS, withOptions } from '../model/settings'
import type { Settings } from '../model/settings'
import type { Delivery } from './delivery'
import { deliveryIn } from './record-context'

/** Used only while no context manager is registered, so that `activeRecord()` still works with tracing off. */
let standIn: AsyncLocalStorage<Context> | undefined

export function activeContext(): Context {
  const active = context.active()
  return active === ROOT_CONTEXT ? (standIn?.getStore() ?? active) : active
}

export function runIn<A, R>(scope: Context, task: (argument: A) => R, argument: A): R {
  return context.with(scope, enter<A, R>, undefined, scope, task, argument)
}

function enter<A, R>(scope: Context, task: (argument: A) => R, argument: A): R {
  if (context.active() !== ROOT_CONTEXT) return task(argument)
  return (standIn ??= new AsyncLocalStorage()).run(scope, task, argument)
}

export function activeDelivery(): Delivery | undefined {
  return deliveryIn(activeContext())
}

/** The record whose handler is running. For frameworks that own `run()`, such as NestJS. */
export function activeRecord(): KafkaRecord | undefined {
  return activeDelivery()?.record
}

/** The settings of the consumer whose handler is running, under the explicit options. */
export function inheritedSettings(options: TraceOptions | undefined): Settings {
  return withOptions(activeDelivery()?.settings ?? DEFAULT_SETTINGS, options)
}
