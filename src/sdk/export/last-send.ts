// Sends from inside `exit`, where the event loop turns no more: another thread makes the requests while this one waits.
import type { Body, Reply, Target } from './post'
import { startThread } from './thread'

export interface LastRequest {
  target: Target
  body: Body
  /** Not called for a request that gets no reply in time. */
  onReply(reply: Reply): void
}

const AT_ONCE = 8
/** A throttled machine can take seconds to start a thread. Only one that never starts is waited for this long. */
const START_MILLIS = 10_000

/** True when every request was answered within `millis`, which count from when the thread has started. */
export function sendAndWait(requests: LastRequest[], millis: number): boolean {
  const replies: Reply[] = []
  try {
    const { receiveMessageOnPort }: typeof import('node:worker_threads') = require('node:worker_threads')
    const { worker, port, progress } = startThread(requests.find(({ target }) => target.library)?.target.library)
    const hasStarted = Atomics.wait(progress, 0, 0, START_MILLIS) !== 'timed-out'
    const deadline = performance.now() + millis
    for (let sent = 0, answered = 0; hasStarted && answered < requests.length; answered++) {
      for (const { target, body } of requests.slice(sent, answered + AT_ONCE))
        port.postMessage([sent++, target, Buffer.concat(body)])
      if (Atomics.wait(progress, 0, answered + 1, deadline - performance.now()) === 'timed-out') break
    }
    for (let next; (next = receiveMessageOnPort(port));) replies[next.message[0]] = next.message[1]
    void worker.terminate()
  } catch {
    // Where no thread may be started, what is unanswered is counted as lost.
  }
  replies.forEach((reply, index) => requests[index]!.onReply(reply))
  return requests.every((_, index) => index in replies)
}
