// Finds every copy of a Kafka client as it loads. A preload runs this in any process, so it imports nothing of ours.
import Module from 'node:module'

export interface ClientModule {
  name: string
  file: string
  /** Of the `Kafka` class. */
  prototype: Record<string, unknown>
}

/** Each class is defined in a CommonJS file, which ES modules load in the same way, so no loader hook is needed. */
const CLIENTS = [
  { name: 'kafkajs', file: /[\\/]kafkajs[\\/]src[\\/]index\.js$/, classOf: (exported: unknown) => exported },
  {
    name: '@confluentinc/kafka-javascript',
    file: /[\\/]kafka-javascript[\\/]lib[\\/]kafkajs[\\/]_kafka\.js$/,
    classOf: (exported: unknown) => (exported as { Kafka?: unknown }).Kafka,
  },
]

function clientIn(file: string, exported: unknown): ClientModule | undefined {
  const client = CLIENTS.find((candidate) => candidate.file.test(file))
  const kafka = client?.classOf(exported)
  return client && typeof kafka === 'function' ? { name: client.name, file, prototype: kafka.prototype } : undefined
}

/** Calls `found` for each client that is loaded already, and for each that loads later. */
export function watchClientModules(found: (client: ClientModule) => void): void {
  function inspect(file: string, exported: unknown): void {
    try {
      const client = clientIn(file, exported)
      if (client !== undefined) found(client)
    } catch (error) {
      console.warn(`kafka-otel: ${file} is not traced: ${(error as Error).message}`)
    }
  }

  const loader = Module as unknown as { _cache?: NodeJS.Dict<Module>; prototype: { load(file: string): unknown } }
  const { load } = loader.prototype
  loader.prototype.load = function (this: Module, ...args): unknown {
    const result = Reflect.apply(load, this, args)
    inspect(args[0], this.exports)
    return result
  }
  for (const [file, loaded] of Object.entries(loader._cache ?? {})) if (loaded?.loaded) inspect(file, loaded.exports)
}
