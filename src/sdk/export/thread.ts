// A thread that makes requests and never holds the process: for gRPC, and for the last send.
import { createRequire } from 'node:module'
import type { MessagePort, Worker } from 'node:worker_threads'
import { createCall } from './grpc'
import { createPost, noReply } from './post'
import type { Post, Reply, Target } from './post'

export interface Thread {
  worker: Worker
  /** Takes `[id, target, body]`, and gives `[id, reply]`. */
  port: MessagePort
  /** 1 once the thread has started, and one more for each reply. */
  progress: Int32Array
}

/** This function's text is the thread's program, so it may use nothing from around it. */
function serve(post: typeof createPost, call: typeof createCall, fail: typeof noReply, load: NodeJS.Require): void {
  const { port, progress, library } = load('node:worker_threads').workerData
  const step = (): unknown => (Atomics.add(progress, 0, 1), Atomics.notify(progress, 0))
  const senders = new Map<string, (body: Buffer) => Promise<Reply>>()
  async function send(target: Target, body: Uint8Array): Promise<Reply> {
    const key = JSON.stringify(target)
    if (!target.isGrpc) return post(target, load)([body], new AbortController().signal)
    if (!senders.has(key)) senders.set(key, call(target, load(target.library!)))
    return senders.get(key)!(Buffer.from(body))
  }
  port.on('message', async ([id, target, body]: [number, Target, Uint8Array]) => {
    port.postMessage([id, await send(target, body).catch(fail)])
    step()
  })
  try {
    load(library ?? 'node:https')
  } finally {
    step()
  }
}

/** Throws where no thread may be started. `library` is loaded as a part of the start. */
export function startThread(library: string | undefined): Thread {
  const threads: typeof import('node:worker_threads') = require('node:worker_threads')
  const { port1, port2: port } = new threads.MessageChannel()
  const progress = new Int32Array(new SharedArrayBuffer(4))
  // Without the flags of this process, which would load the preload there too. The queue reports failures, not the thread.
  const { NODE_OPTIONS = '', ...env }: NodeJS.ProcessEnv = { GRPC_VERBOSITY: 'NONE', ...process.env }
  if (`${NODE_OPTIONS} ${process.execArgv}`.includes('--use-env-proxy')) env.NODE_USE_ENV_PROXY = '1'
  env.NODE_NO_WARNINGS = '1'
  // Under Yarn's Plug'n'Play, packages can be loaded only through its hook.
  const execArgv = library && process.versions.pnp ? ['--require', createRequire(library).resolve('pnpapi')] : []
  // A bundler that keeps the names of functions calls a helper of this name.
  const program = `const __name = (named) => named; (${serve})(${createPost}, ${createCall}, ${noReply}, require)`
  const workerData = { port, progress, library }
  const worker = new threads.Worker(program, { eval: true, execArgv, env, workerData, transferList: [port] })
  worker.on('error', () => {}).unref()
  return { worker, port: port1, progress }
}

/** Spans and metrics for one collector share a thread. */
const running = new Map<string, Thread & { waiting: Map<number, (reply: Reply) => void> }>()
let lastId = 0

export function postFromThread(target: Target): Post {
  const collector = target.socket ?? new URL(target.url).origin
  function start(): NonNullable<ReturnType<typeof running.get>> {
    if (!target.library) throw new Error('gRPC needs @opentelemetry/sdk-node in node_modules, also beside a bundle')
    const thread = { ...startThread(target.library), waiting: new Map<number, (reply: Reply) => void>() }
    thread.port.on('message', ([id, reply]) => thread.waiting.get(id)?.(reply)).unref()
    thread.worker.on('exit', () => {
      running.delete(collector)
      for (const resolve of thread.waiting.values()) resolve(noReply(new Error('the connection was closed')))
    })
    running.set(collector, thread)
    return thread
  }
  return (body, signal) =>
    new Promise<Reply>((resolve) => {
      signal.throwIfAborted()
      const [{ worker, port, waiting }, id] = [running.get(collector) ?? start(), ++lastId]
      waiting.set(id, (reply) => (waiting.delete(id), resolve(reply)))
      // The library cannot close a connection whose handshake hangs, so the whole thread goes.
      signal.addEventListener('abort', () => (void worker.terminate(), worker.unref(), resolve(noReply(signal.reason))))
      port.postMessage([id, target, Buffer.concat(body)])
    })
}
