// Finds every copy of a Kafka client as it loads. A preload runs this file in any process, so it imports nothing of ours.
import Module from 'node:module'
import { subscribe } from 'node:diagnostics_channel'

export type ClientModule = { name: string; file: string } & (
  | { kind: 'factory'; /** Of the `Kafka` class. */ prototype: Record<string, unknown> }
  | { kind: 'connects'; /** Of a class of node-rdkafka's API. */ prototype: Record<string, unknown> }
  | { kind: 'instance'; client: object }
)

/**
 * Each class is defined in a CommonJS file, which ES modules load in the same way, so no loader hook is needed.
 * A class is known by that file and a method, and not by its package's name, which a fork or an alias changes.
 */
const CLIENTS = [
  {
    name: 'kafkajs',
    kind: 'factory',
    file: /[\\/]src[\\/]index\.js$/,
    methods: ['producer', 'consumer', 'admin', 'logger'],
  },
  {
    name: '@confluentinc/kafka-javascript',
    kind: 'factory',
    file: /[\\/]kafkajs[\\/]_kafka\.js$/,
    methods: ['producer'],
  },
  {
    name: "node-rdkafka's API",
    kind: 'connects',
    file: /[\\/]lib[\\/]client\.js$/,
    methods: ['queryWatermarkOffsets'],
  },
  {
    name: "node-rdkafka's streams",
    kind: 'connects',
    file: /[\\/]lib[\\/](producer|kafka-consumer)-stream\.js$/,
    methods: ['connect'],
  },
] as const

function clientIn(file: string, exported: unknown): ClientModule | undefined {
  const client = CLIENTS.find((candidate) => candidate.file.test(file))
  if (client === undefined) return undefined
  // Many modules have such a name, and a getter of theirs must not run.
  const named = ['Kafka', 'Client'].map((name) => Object.getOwnPropertyDescriptor(exported ?? {}, name)?.value)
  const found = (typeof exported === 'function' ? [exported] : named).find(
    (candidate) =>
      typeof candidate === 'function' && client.methods.every((name) => name in (candidate.prototype ?? {})),
  )
  return found && { name: client.name, kind: client.kind, file, prototype: found.prototype }
}

type Listener = (client: ClientModule) => void

const loader = Module as unknown as { _cache?: NodeJS.Dict<Module>; prototype: { load(file: string): unknown } }
let listener: Listener | undefined
let loading: string | undefined

export function isWatchingClientModules(): boolean {
  return listener !== undefined
}

/** Calls `found` for each client that is loaded already, and for each that loads later, in place of any earlier listener. */
export function watchClientModules(found: Listener): void {
  if (listener === undefined) installHooks()
  listener = found
  for (const [file, loaded] of Object.entries(loader._cache ?? {})) {
    if (loaded?.loaded) offer(file, () => clientIn(file, loaded.exports))
  }
}

function installHooks(): void {
  // @platformatic/kafka is an ES module, and announces each client that is made.
  subscribe('plt:kafka:instances', (announced) => {
    const { type, instance: client } = announced as { type: string; instance: object }
    const name = '@platformatic/kafka'
    if (type === 'producer' || type === 'consumer') offer(name, () => ({ name, file: name, kind: 'instance', client }))
  })
  const { load } = loader.prototype
  loader.prototype.load = function (this: Module, ...args): unknown {
    loading = args[0]
    const result = Reflect.apply(load, this, args)
    offer(args[0], () => clientIn(args[0], this.exports))
    return result
  }
  if (!('paths' in loader.prototype)) watchSuppliedSources()
}

/**
 * Node skips `load` for a file whose source comes from an ES loader, as under Yarn's Plug'n'Play. It still gives the
 * module its `paths` first, and each client ends with an `index.js` that assigns its `exports`.
 */
function watchSuppliedSources(): void {
  const pending = new Set<Module>()
  onAssignment(loader.prototype, 'paths', undefined, (module) => {
    const file = module.filename
    if (typeof file !== 'string' || file === loading) return
    if (CLIENTS.some((client) => client.file.test(file))) pending.add(module)
    if (!/[\\/]index\.js$/.test(file)) return
    onAssignment(module, 'exports', module.exports, () => {
      for (const one of pending)
        if ((one.loaded || one === module) && pending.delete(one))
          offer(one.filename, () => clientIn(one.filename, one.exports))
    })
  })
}

/** The assignment leaves a plain property behind. */
function onAssignment(target: object, key: string, before: unknown, assigned: (module: Module) => void): void {
  const plain = { configurable: true, enumerable: true, writable: true }
  Object.defineProperty(target, key, {
    configurable: true,
    get: () => before,
    set(value) {
      assigned(Object.defineProperty(this, key, { ...plain, value }))
    },
  })
}

function offer(file: string, find: () => ClientModule | undefined): void {
  try {
    const client = find()
    if (client !== undefined) listener!(client)
  } catch (error) {
    console.warn(`kafka-otel: ${file} is not traced: ${(error as Error).message}`)
  }
}
