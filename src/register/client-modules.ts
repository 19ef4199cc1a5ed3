// Finds every copy of a Kafka client as it loads. A preload runs this in any process, so it imports nothing of ours.
import { subscribe } from 'node:diagnostics_channel'
import Module from 'node:module'

export type ClientModule = { name: string; file: string } & (
  | { kind: 'factory'; /** Of the `Kafka` class. */ prototype: Record<string, unknown> }
  | { kind: 'connects'; /** Of a class of node-rdkafka's API. */ prototype: Record<string, unknown> }
  | { kind: 'instance'; client: object }
)

/** Each class is defined in a CommonJS file, which ES modules load in the same way, so no loader hook is needed. */
const CLIENTS = [
  { name: 'kafkajs', kind: 'factory', file: /[\\/]kafkajs[\\/]src[\\/]index\.js$/ },
  {
    name: '@confluentinc/kafka-javascript',
    kind: 'factory',
    file: /[\\/]kafka-javascript[\\/]lib[\\/]kafkajs[\\/]_kafka\.js$/,
  },
  {
    name: "node-rdkafka's API",
    kind: 'connects',
    file: /[\\/](?:node-rdkafka|kafka-javascript)[\\/]lib[\\/](?:client|producer-stream|kafka-consumer-stream)\.js$/,
  },
] as const

function clientIn(file: string, exported: unknown): ClientModule | undefined {
  const client = CLIENTS.find((candidate) => candidate.file.test(file))
  if (client === undefined) return undefined
  const { Kafka, Client } = exported as Record<string, unknown>
  const found = typeof exported === 'function' ? exported : (Kafka ?? Client)
  return typeof found === 'function'
    ? { name: client.name, kind: client.kind, file, prototype: found.prototype }
    : undefined
}

/** Calls `found` for each client that is loaded already, and for each that loads later. */
export function watchClientModules(found: (client: ClientModule) => void): void {
  const inspect = (file: string, exported: unknown): void => offer(file, () => clientIn(file, exported))
  function offer(file: string, find: () => ClientModule | undefined): void {
    try {
      const client = find()
      if (client !== undefined) found(client)
    } catch (error) {
      console.warn(`kafka-otel: ${file} is not traced: ${(error as Error).message}`)
    }
  }

  // That package is an ES module, and announces each client that is made.
  subscribe('plt:kafka:instances', (announced) => {
    const { type, instance: client } = announced as { type: string; instance: object }
    const name = '@platformatic/kafka'
    if (type === 'producer' || type === 'consumer') offer(name, () => ({ name, file: name, kind: 'instance', client }))
  })

  const loader = Module as unknown as { _cache?: NodeJS.Dict<Module>; prototype: { load(file: string): unknown } }
  const { load } = loader.prototype
  loader.prototype.load = function (this: Module, ...args): unknown {
    const result = Reflect.apply(load, this, args)
    inspect(args[0], this.exports)
    return result
  }
  for (const [file, loaded] of Object.entries(loader._cache ?? {})) if (loaded?.loaded) inspect(file, loaded.exports)
}
