// Makes an export request in the background, within the export timeout.
import { createRequire } from 'node:module'
import { suppress } from '../../tracing/context'
import { context, ROOT_CONTEXT } from '../../support/otel-api'
import { afterRunningFor } from '../deadline'
import type { Clock } from '../deadline'
import { answerTo } from './answer'
import type { Answer } from './answer'
import type { Destination } from './destination'
import { createPost, noReply } from './post'
import type { Body, Post, Target } from './post'
import { postFromThread } from './thread'

export type { Answer }

const CONNECTING_CHECK_MILLIS = 250

/** Requests are made with tracing suppressed, so that an HTTP instrumentation does not trace the export. */
export function untracedPost(target: Target): Post {
  // A `require` of its own, which bundlers leave alone, loads each of Node's modules at its first use.
  const post = target.isGrpc ? postFromThread(target) : createPost(target, createRequire(process.execPath))
  return (body, signal) => context.with(suppress(ROOT_CONTEXT), post, undefined, body, signal)
}

/** Never rejects, and settles within the export timeout. */
export async function send(to: Destination, body: Body, request: AbortController, clock: Clock): Promise<Answer> {
  const breakOff = (why: string): void => request.abort(new Error(why))
  const cancel = afterRunningFor(to.timeoutMillis, () => breakOff('no answer in time'), clock)
  const check = setInterval(() => isOnlyConnecting() && breakOff('no connection'), CONNECTING_CHECK_MILLIS).unref()
  const reply = await to.post(body, request.signal).catch(noReply)
  cancel()
  clearInterval(check)
  const { aborted, reason } = request.signal
  return aborted && reply.status === 0 ? { status: 'retry', why: reason.message } : answerTo(reply, to.target)
}

/** A connection that is being opened keeps the process alive whatever is done to its socket. Pipes are stdio. */
function isOnlyConnecting(): boolean {
  const active = process.getActiveResourcesInfo?.() ?? []
  return active.includes('ConnectWrap') && active.every((kind) => /^(Connect|TTY|Pipe)Wrap$/.test(kind))
}
