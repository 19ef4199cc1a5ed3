import type { KafkaRecord } from '../../model/record'
import type { LiveSettings } from '../../model/settings'
import type { Commit } from '../../operations/commit'
import type { Operation } from '../../operations/operation'
import { startProcessBatch } from '../../operations/process-batch'
import { startProcessRecord } from '../../operations/process-record'
import { invoke } from '../../support/call'
import type { Call, Method } from '../../support/call'
import { reportFailure } from '../../support/report'
import { shallowCopy } from '../../support/shallow-copy'
import { isObject } from '../../support/values'
import { commit } from '../shared/commit'
import { settingsFor } from '../shared/handlers'
import { intercept } from '../shared/intercept'
import type { Wrapping } from '../shared/intercept'
import { flushAfter, runInside } from '../shared/run'
import { healthOf } from './health'
import { detectOfficial } from './official'
import { consumedBatch, consumedRecord } from './records'
import type { KafkajsBatch } from './records'

export function wrapConsumer<T>(wrapping: Wrapping): T {
  const { client, settings } = wrapping
  detectOfficial(client, 'run')
  return intercept(wrapping, {
    run: (call) => run(wrapping, call),
    subscribe(call) {
      healthOf(client).subscribed(call.args[0])
      return invoke(call)
    },
    seek(call) {
      const result = invoke(call)
      healthOf(client).sought(call.args[0])
      return result
    },
    commitOffsets: (call) => commit(settings, () => ({ offsets: call.args[0] ?? [] }) as Commit, call),
    disconnect(call) {
      healthOf(client).stop()
      return flushAfter(settings, invoke(call))
    },
  })
}

function run({ client, settings }: Wrapping, call: Call): unknown {
  if (!isObject(call.args[0])) return invoke(call)
  const config = shallowCopy(call.args[0])
  const { eachMessage, eachBatch } = config
  if (typeof eachMessage === 'function') config.eachMessage = traceEachMessage(settings, eachMessage as Method)
  if (typeof eachBatch === 'function') {
    const start = ({ batch }: { batch: KafkajsBatch }): Operation => startProcessBatch(settings, consumedBatch(batch))
    config.eachBatch = traceHandler(settings, start, eachBatch as Method)
  }
  healthOf(client).start(settings, config)
  return invoke({ ...call, args: call.args.with(0, config) })
}

export function traceEachMessage(consumer: LiveSettings, handler: Method): (record: KafkaRecord) => unknown {
  const settings = settingsFor(handler, consumer)
  return traceHandler(consumer, (record: KafkaRecord) => startProcessRecord(settings, consumedRecord(record)), handler)
}

function traceHandler<Payload>(
  settings: LiveSettings,
  start: (payload: Payload) => Operation,
  handler: Method,
): (payload: Payload) => unknown {
  return function (this: unknown, ...args: [Payload]): unknown {
    const call = { method: handler, self: this, args }
    if (settings.isOff) return invoke(call)
    let operation: Operation
    try {
      operation = start(args[0])
    } catch (error) {
      reportFailure("reading the client's payload", error)
      return invoke(call)
    }
    return runInside(operation, call)
  }
}
