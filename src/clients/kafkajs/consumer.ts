import type { TraceOptions } from '../../model/options'
import type { KafkaRecord, RecordBatch } from '../../model/record'
import type { Settings } from '../../model/settings'
import { traceCommit } from '../../operations/commit'
import type { Commit } from '../../operations/commit'
import { invoke } from '../../operations/operation'
import type { Call, Method } from '../../operations/operation'
import { processBatch } from '../../operations/process-batch'
import { processRecord } from '../../operations/process-record'
import { isObject } from '../../support/values'
import { prepareWrapping } from './identity'
import type { Origin } from './identity'
import { intercept } from '../intercept'
import { detectOfficial } from './official'
import { shallowCopy } from '../../support/shallow-copy'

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
