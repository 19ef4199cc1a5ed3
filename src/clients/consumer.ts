import type { TraceOptions } from '../options'
import type { KafkaRecord, RecordBatch } from '../record'
import type { Settings } from '../settings'
import { traceCommit } from '../telemetry/commit'
import type { Commit } from '../telemetry/commit'
import { invoke } from '../telemetry/operation'
import type { Call, Method } from '../telemetry/operation'
import { processBatch } from '../telemetry/process-batch'
import { processRecord } from '../telemetry/process-record'
import { isObject } from '../values'
import { prepareWrapping } from './identity'
import type { Origin } from './identity'
import { intercept } from './intercept'
import { detectOfficial } from './official'
import { shallowCopy } from './shallow-copy'

/** Returns the same kind of consumer, whose handlers run inside spans. */
export function traceConsumer<T extends object>(consumer: T, options?: TraceOptions): T {
  return wrapConsumer(consumer, options)
}

export function wrapConsumer<T>(consumer: T, options: TraceOptions | undefined, origin?: Origin): T {
  const wrapping = prepareWrapping('consumer', consumer, options, origin)
  const { client, settings } = wrapping
  detectOfficial(client, 'run')
  return intercept(wrapping, {
    run: (call) => run(settings, call),
    commitOffsets: (call) => traceCommit(settings, () => ({ offsets: call.args[0] ?? [] }) as Commit, call),
  })
}

function run(settings: Settings, call: Call): unknown {
  const config = call.args[0]
  if (!isObject(config)) return invoke(call)
  const traced = shallowCopy(config)
  const { eachMessage, eachBatch } = traced
  if (typeof eachMessage === 'function') {
    traced.eachMessage = function (this: unknown, ...args: [KafkaRecord]): unknown {
      return processRecord(settings, args[0], { method: eachMessage as Method, self: this, args })
    }
  }
  if (typeof eachBatch === 'function') {
    traced.eachBatch = function (this: unknown, ...args: [{ batch: RecordBatch }]): unknown {
      return processBatch(settings, args[0]?.batch, { method: eachBatch as Method, self: this, args })
    }
  }
  return invoke({ ...call, args: call.args.with(0, traced) })
}
