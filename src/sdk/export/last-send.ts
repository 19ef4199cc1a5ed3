// Sends from inside `exit`, where the event loop turns no more: another thread makes the requests while this one waits.
import { createPost } from './post'
import type { Body, Reply, Target } from './post'

export interface LastRequest {
  target: Target
  body: Body
  /** Not called for a request that gets no reply in time. */
  onReply(reply: Reply): void
}

/** This function's text is the thread's program, so it may use nothing from around it. */
async function sendAll(create: typeof createPost, load: NodeJS.Require): Promise<void> {
  const AT_ONCE = 8
  const { requests, port, done } = load('node:worker_threads').workerData
  const posts = new Map<Target, ReturnType<typeof create>>()
  const left = (requests as LastRequest[]).entries()
  // The sockets would let the thread end.
  setInterval(() => {}, 1000)
  async function work(): Promise<void> {
    for (const [index, { target, body }] of left) {
      if (!posts.has(target)) posts.set(target, create(target, load))
      port.postMessage([index, await posts.get(target)!(body, new AbortController().signal)])
    }
  }
  await Promise.allSettled(Array.from({ length: AT_ONCE }, work))
  Atomics.store(done, 0, 1)
  Atomics.notify(done, 0)
}

/** True when every request was answered within `millis`. */
export function sendAndWait(requests: LastRequest[], millis: number): boolean {
  const replies: Reply[] = []
  try {
    const threads: typeof import('node:worker_threads') = require('node:worker_threads')
    const { port1, port2: port } = new threads.MessageChannel()
    const done = new Int32Array(new SharedArrayBuffer(4))
    // Without the flags of this process, which would load the preload there too.
    const { NODE_OPTIONS = '', ...env } = process.env
    if (`${NODE_OPTIONS} ${process.execArgv}`.includes('--use-env-proxy')) env.NODE_USE_ENV_PROXY = '1'
    // A bundler that keeps the names of functions calls a helper of this name.
    const program = `const __name = (named) => named; (${sendAll})(${createPost}, require)`
    const workerData = { requests: requests.map(({ target, body }) => ({ target, body })), port, done }
    const worker = new threads.Worker(program, { eval: true, execArgv: [], env, workerData, transferList: [port] })
    worker.on('error', () => {}).unref()
    Atomics.wait(done, 0, 0, millis)
    for (let next; (next = threads.receiveMessageOnPort(port1));) replies[next.message[0]] = next.message[1]
    void worker.terminate()
  } catch {
    // Where no thread may be started, what is unanswered is counted as lost.
  }
  replies.forEach((reply, index) => requests[index]!.onReply(reply))
  return requests.every((_, index) => index in replies)
}
