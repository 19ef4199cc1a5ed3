// A signal that the application does not handle would end the process with spans unsent.
// The listener here is in place only while the application has none, so that it never sees ours among its own.
import { within } from '../node/deadline'
import { abandonAll, EXIT_FLUSH_MILLIS, flushAll } from '../node/exit'

export function flushBeforeSignals(): void {
  for (const signal of ['SIGTERM', 'SIGINT'] as const) standIn(signal)
}

function standIn(signal: NodeJS.Signals): void {
  let isSteppingAside = false
  let isDying = false
  let mayBeRaisedAgain = false

  function stepAside(): void {
    isSteppingAside = true
    process.off(signal, flushAndDie)
    isSteppingAside = false
  }

  function stepIn(): void {
    if (!isSteppingAside && !isDying && process.listenerCount(signal) === 0) process.on(signal, flushAndDie)
  }

  async function flushAndDie(): Promise<void> {
    // A second signal ends the process at once.
    isDying = true
    stepAside()
    await within(EXIT_FLUSH_MILLIS, flushAll() ?? Promise.resolve())
    abandonAll()
    process.kill(process.pid, signal)
  }

  // Ahead of Node's own listener, which starts to watch the signal only if nothing is watching it.
  const events: NodeJS.EventEmitter = process
  events.prependListener('newListener', (event: unknown, listener: unknown) => {
    if (event === signal && listener !== flushAndDie) stepAside()
  })
  events.on('removeListener', (event: unknown, listener: unknown) => {
    if (event !== signal) return
    stepIn()
    if (listener !== flushAndDie) mayBeRaisedAgain = true
  })
  // Frameworks remove their listener and raise the signal again. Node needs one more turn of the loop to see that.
  process.on('beforeExit', () => {
    if (mayBeRaisedAgain) setImmediate(() => {})
    mayBeRaisedAgain = false
  })
  stepIn()
}
