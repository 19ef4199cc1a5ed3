import { readFileSync } from 'node:fs'
import { decompress as unzstd } from 'fzstd'
import { CompressionCodecs, CompressionTypes, Kafka, logLevel } from 'kafkajs'
import type { KafkaConfig, SASLOptions } from 'kafkajs'
import { decompress as unlz4 } from 'lz4js'
import { toBuffer } from '../support/values'

export interface ConnectionFlags {
  brokers: string[]
  tls?: boolean
  tlsCa?: string
  tlsCert?: string
  tlsKey?: string
  sasl?: string
}

export const CONNECTION_TIMEOUT_MILLIS = 2500

export function createKafka(flags: ConnectionFlags): Kafka {
  registerCodecs()
  return new Kafka({
    clientId: 'kafka-otel',
    brokers: flags.brokers,
    ssl: tlsOf(flags),
    sasl: saslOf(flags),
    logLevel: logLevel.NOTHING,
    connectionTimeout: CONNECTION_TIMEOUT_MILLIS,
    // Each retry takes the next broker in the list.
    retry: { retries: flags.brokers.length, initialRetryTime: 100, maxRetryTime: 300 },
  })
}

/** kafkajs knows gzip only. The command never writes, so these only decompress. */
function registerCodecs(): void {
  const reading = (decompress: (bytes: Buffer) => Uint8Array) => () => ({
    decompress: async (bytes: Buffer) => toBuffer(decompress(bytes)),
  })
  CompressionCodecs[CompressionTypes.Snappy] = require('kafkajs-snappy')
  CompressionCodecs[CompressionTypes.LZ4] = reading(unlz4)
  CompressionCodecs[CompressionTypes.ZSTD] = reading(unzstd)
}

function tlsOf({ tls, tlsCa, tlsCert, tlsKey }: ConnectionFlags): KafkaConfig['ssl'] {
  if (!tlsCa && !tlsCert && !tlsKey) return tls
  if (!tlsCert !== !tlsKey) throw new Error('--tls-cert and --tls-key go together')
  const [ca, cert, key] = [tlsCa, tlsCert, tlsKey].map((file) => (file ? readFileSync(file) : undefined))
  return { ca, cert, key, passphrase: process.env.KAFKA_TLS_PASSPHRASE }
}

function saslOf({ sasl: mechanism }: ConnectionFlags): SASLOptions | undefined {
  if (mechanism === undefined) return undefined
  const { KAFKA_USERNAME: username, KAFKA_PASSWORD: password } = process.env
  if (!username || !password) throw new Error('--sasl needs KAFKA_USERNAME and KAFKA_PASSWORD in the environment')
  return { mechanism, username, password } as SASLOptions
}
