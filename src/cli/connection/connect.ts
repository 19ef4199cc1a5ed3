import { connect as connectTcp, isIP } from 'node:net'
import { connect as connectTls } from 'node:tls'
import { Kafka, logLevel } from 'kafkajs'
import type { ISocketFactory } from 'kafkajs'
import { flag } from '../../support/shell'
import { ConnectionSettings } from './settings'
import type { ConnectionFlags } from './settings'

const HANDSHAKE_MILLIS = 2500
const LOGIN_MILLIS = 30_000

export interface Client {
  kafka: Kafka
  settings: ConnectionSettings
  /** How long the first connection may take. */
  connectMillis: number
}

/** Runs a command, and puts the client's failures into words that say what to check. */
export async function withClient<T>(flags: ConnectionFlags, command: (client: Client) => Promise<T>): Promise<T> {
  const settings = new ConnectionSettings(flags)
  const brokers = settings.brokers()
  const timeouts = settings.timeouts()
  const kafka = new Kafka({
    clientId: 'kafka-otel',
    brokers: brokers.map(withoutColonsInHost),
    socketFactory,
    ssl: settings.tls(),
    sasl: settings.sasl(),
    logLevel: logLevel.NOTHING,
    ...timeouts,
    // Each retry takes the next broker in the list.
    retry: { retries: brokers.length, initialRetryTime: 100, maxRetryTime: 300 },
  })
  const connectMillis =
    timeouts.connectionTimeout * brokers.length + HANDSHAKE_MILLIS + (flags.oauthCommand ? LOGIN_MILLIS : 0)
  try {
    return await command({ kafka, settings, connectMillis })
  } catch (error) {
    throw explained(error, brokers)
  }
}

/** How a printed command of Kafka's own reaches the same cluster. */
export function connectionWords(flags: ConnectionFlags, settings: ConnectionSettings): string {
  const { config, tls, tlsCa, tlsCert, tlsKey, sasl, oauthCommand } = flags
  const isSecured = [tls, tlsCa, tlsCert, tlsKey, sasl, oauthCommand].some(Boolean)
  const properties = config ?? (isSecured ? 'client.properties' : undefined)
  const brokers = flag('--bootstrap-server', settings.brokers().join())
  return properties === undefined ? brokers : `${brokers} ${flag('--command-config', properties)}`
}

/** kafkajs splits an address at its first colon. The socket factory puts an IPv6 address's colons back. */
function withoutColonsInHost(broker: string): string {
  return broker.replace(/^\[.*\]/, (host) => host.replaceAll(':', '_'))
}

const socketFactory: ISocketFactory = ({ host: given, port, ssl, onConnect }) => {
  const host = given.startsWith('[') ? given.slice(1, -1).replaceAll('_', ':') : given
  const socket = ssl
    ? connectTls({ host, port, ...(isIP(host) === 0 && { servername: host }), ...ssl }, onConnect)
    : connectTcp({ host, port }, onConnect)
  return socket.setKeepAlive(true, 60_000)
}

function explained(error: unknown, brokers: string[]): unknown {
  const { name, message, cause } = error as Error
  if ((cause as Error | undefined)?.name === 'NoLeaderError') return error
  if (name === 'DataLossError') return new Error(`${message} Pass --on-data-loss continue to read what is left.`)
  if (name === 'BatchTooLargeError') return new Error(`${message}. Raise --max-batch-bytes.`)
  if (name === 'KafkaJSSASLAuthenticationError') {
    const check = /OAUTHBEARER/.test(message)
      ? 'the token'
      : 'KAFKA_USERNAME and KAFKA_PASSWORD, or the login in --config'
    return new Error(`${message}. Check ${check}.`)
  }
  if (!/^(ReadTimeout|KafkaJS(NumberOfRetriesExceeded|Connection|RequestTimeout|BrokerNotFound))/.test(name))
    return error
  return new Error(`cannot reach Kafka at ${brokers.join()}: ${message}. Check the address, --tls and --sasl.`)
}
