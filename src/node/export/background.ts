// The stock transport keeps a process alive while it waits and retries, and has no option against that.
// This is the only code that reaches into it. Where its fields are not as expected, it is left as it is.
import type { Agent } from 'node:http'
import type { Socket } from 'node:net'
import { afterRunningFor } from '../deadline'

/** A connection that is being opened keeps the process alive whatever is done to its socket. */
const CONNECT_MILLIS = 2000

interface StockDelegate {
  _transport?: {
    retry?: (data: Uint8Array, timeoutMillis: number, inMillis: number) => Promise<unknown>
    shutdown(): void
    _client?: GrpcClient
    _transport?: {
      send(data: Uint8Array, timeoutMillis: number): Promise<unknown>
      _parameters?: { agentFactory(protocol: string): Agent | Promise<Agent> }
    }
  }
}

interface GrpcCall {
  cancel(): void
  on(event: 'status', listener: () => void): unknown
}

interface GrpcClient {
  export(...args: unknown[]): GrpcCall
}

interface StockAgent extends Agent {
  createConnection(...args: unknown[]): Socket
  reuseSocket(socket: Socket, request: unknown): void
}

/** Lets the process end while `delegate` is at work. Gives the function that breaks off what is under way. */
export function runInBackground(delegate: object): () => void {
  const outer = (delegate as StockDelegate)._transport
  const http = outer?._transport
  const parameters = http?._parameters
  if (outer === undefined) return () => {}
  if (outer.retry === undefined || http === undefined || parameters === undefined) return cancellerOfCalls(outer)

  let agent: Agent | undefined
  const { agentFactory } = parameters
  parameters.agentFactory = async (protocol) => (agent ??= unreferenced((await agentFactory(protocol)) as StockAgent))

  let generation = 0
  const send = http.send.bind(http)
  const generationOf = new WeakMap<Uint8Array, number>()
  http.send = async (data, timeoutMillis) => {
    if (!generationOf.has(data)) generationOf.set(data, generation)
    return generationOf.get(data) === generation ? send(data, timeoutMillis) : { status: 'failure' }
  }
  outer.retry = (data, timeoutMillis, inMillis) =>
    new Promise((resolve) => setTimeout(resolve, inMillis).unref()).then(() => http.send(data, timeoutMillis))

  return () => {
    generation++
    agent?.destroy()
  }
}

/** A gRPC call keeps the process alive until it ends, also after its client is closed. */
function cancellerOfCalls(transport: NonNullable<StockDelegate['_transport']>): () => void {
  const calls = new Set<GrpcCall>()
  let client: GrpcClient | undefined
  function follow(made: GrpcClient | undefined): void {
    client = made
    const start = made?.export
    if (made === undefined || start === undefined) return
    made.export = (...args) => {
      const call = start.apply(made, args)
      calls.add(call)
      call.on('status', () => calls.delete(call))
      return call
    }
  }
  Object.defineProperty(transport, '_client', { get: () => client, set: follow })
  return () => {
    for (const call of calls) call.cancel()
    transport.shutdown()
    // The transport makes a new client when it has none.
    client = undefined
  }
}

function unreferenced(agent: StockAgent): Agent {
  const { createConnection, reuseSocket } = agent
  agent.createConnection = (...args: unknown[]) => {
    const socket: Socket = Reflect.apply(createConnection, agent, args)
    const timedOut = (): unknown => socket.destroy(Object.assign(new Error('connect ETIMEDOUT'), { code: 'ETIMEDOUT' }))
    const cancel = afterRunningFor(CONNECT_MILLIS, timedOut)
    return socket.once('connect', cancel).once('close', cancel).unref()
  }
  agent.reuseSocket = (socket: Socket, request: unknown) => {
    Reflect.apply(reuseSocket, agent, [socket, request])
    socket.unref()
  }
  return agent
}
