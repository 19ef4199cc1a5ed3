import type { ConsumerHealth, ConsumerStatus } from '../../health/consumer-health'
import { processDefaults } from '../../settings'
import { warnOnce } from '../../../support/report'
import { anObject, check } from '../../../support/validate'
import { wrappingOf } from './intercept'

/** Shared by every copy of the package, since the one that the application imports may not be the preload's. */
const KEY = Symbol.for('kafka-otel.consumer-status')
const statuses = ((globalThis as { [KEY]?: WeakMap<object, () => ConsumerStatus> })[KEY] ??= new WeakMap())

export function offerStatus(client: object, health: ConsumerHealth): void {
  statuses.set(client, () => health.status())
}

/** What a traced consumer, or its stream, is doing now. It makes no request, so it can answer a liveness probe. */
export function consumerStatus(consumer: object): ConsumerStatus {
  check('consumer', consumer, anObject)
  const status = statuses.get(wrappingOf(consumer)?.client ?? consumer)?.()
  // A patch traces some clients only once they connect.
  if (status === undefined && processDefaults.isPatchOff !== false)
    warnOnce(
      'untraced status',
      () => 'consumerStatus() was given a consumer that is not traced, so it stays at starting.',
    )
  return status ?? { state: 'starting', running: [] }
}
