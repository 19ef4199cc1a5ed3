// A signal that the application does not handle would end the process with spans unsent.
//
// A signal that is watched waits for synchronous work to end, so it is watched only while spans are waiting.
// Node starts and stops watching when it hears of a listener. It hears of one here, and none is added,
// so that the application sees only its own.
import { flushNow, sealAll, unsentWatch } from './exit'

const SIGNALS = ['SIGTERM', 'SIGINT', 'SIGHUP'] as const
const events: NodeJS.EventEmitter = process

let isWatching = false
let hasUnsent = false
let stopping: Promise<void> | undefined

export function flushBeforeSignals(): void {
  unsentWatch.onChange = (unsent) => {
    hasUnsent = unsent
    if (unsent && !isWatching) setWatching(true)
    return !unsent && isWatching ? (stopping ??= stopSafely()) : undefined
  }
  // Node stops watching when the application's last listener goes, as it does before raising the signal again.
  events.on('removeListener', (event: NodeJS.Signals) => isWatching && SIGNALS.includes(event as never) && watch(event))
  lookOnceMoreBeforeExit()
}

function setWatching(isOn: boolean): void {
  isWatching = isOn
  for (const signal of SIGNALS) {
    if (isOn) watch(signal)
    else if (events.listenerCount(signal) === 0) events.emit('removeListener', signal, onSignal)
  }
}

/** Node calls the `emit` that the process has when the watch starts. */
function watch(signal: NodeJS.Signals): void {
  if (events.listenerCount(signal) > 0) return
  const { emit } = events
  events.emit = (event, ...args) => (event === signal ? onSignal(signal, ...args) : emit.call(events, event, ...args))
  try {
    emit.call(events, 'newListener', signal, onSignal)
  } finally {
    events.emit = emit
  }
}

function onSignal(signal: NodeJS.Signals, ...args: unknown[]): boolean {
  if (events.listenerCount(signal) > 0) return events.emit(signal, ...args)
  // A second signal ends the process at once.
  unsentWatch.onChange = undefined
  setWatching(false)
  void sealAll().then(() => {
    flushNow()
    process.kill(process.pid, signal)
  })
  return true
}

/** A signal that has come and not been read is lost when the watch stops, so it stops just after the loop has looked. */
async function stopSafely(): Promise<void> {
  const turn = (): Promise<number> => new Promise((resolve) => setImmediate(() => resolve(performance.now())))
  for (let tries = 0; tries < 10 && !hasUnsent && isWatching; tries++) {
    const before = await turn()
    if ((await turn()) - before < 1 && !hasUnsent) setWatching(false)
  }
  stopping = undefined
  if (!hasUnsent && isWatching) setTimeout(() => unsentWatch.onChange?.(hasUnsent), 100).unref()
}

/** A signal that comes during the last piece of work is read only if the loop turns again. */
function lookOnceMoreBeforeExit(): void {
  const { emit } = events
  let hasLooked = false
  events.emit = function (this: unknown, ...args): boolean {
    if (args[0] !== 'beforeExit') return Reflect.apply(emit, this, args)
    hasLooked = isWatching && !hasLooked
    // Node emits the event again after that turn, so the application hears it once.
    return hasLooked ? (setImmediate(() => {}), false) : Reflect.apply(emit, this, args)
  }
}
