import { shared } from '../../../support/shared'
import { anObject, check } from '../../../support/validate'
import type { ConsumerHealth, ConsumerStatus } from '../../health/consumer-health'
import { processDefaults } from '../../process-defaults'
import { isEmitterWith } from './in-place'
import { wrappingOf } from './intercept'

/** By a consumer, or its stream. */
export const healths = shared('healths', () => new WeakMap<object, ConsumerHealth>())

/** What a traced consumer, or its stream, is doing now. It makes no request, so it can answer a liveness probe. */
export function consumerStatus(consumer: object): ConsumerStatus {
  check('consumer', consumer, anObject)
  const health = healths.get(wrappingOf(consumer)?.client ?? consumer)
  if (health !== undefined) return health.status()
  // A patch traces node-rdkafka's clients only once they connect.
  if (processDefaults.isPatchOff === false && isEmitterWith(consumer, 'connect'))
    return { state: 'starting', running: [] }
  throw new TypeError(
    'kafka-otel: consumerStatus() was given a consumer that is not traced. Pass it to traceConsumer().',
  )
}
