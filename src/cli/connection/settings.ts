// How to reach Kafka and the registry: the flags, then the config file, then the environment. No message quotes a value.
import { exec } from 'node:child_process'
import { readdirSync, readFileSync, statSync } from 'node:fs'
import { join } from 'node:path'
import type { ConnectionOptions } from 'node:tls'
import type { SASLOptions } from 'kafkajs'
import type { SchemaRegistryOptions } from '../../payloads/decoders/registry/decoder'
import { parseBrokers } from '../arguments'
import { jaasOptions, readConfigFile, readFileOf } from './config-file'

export interface ConnectionFlags {
  brokers?: string[]
  config?: string
  tls?: boolean
  tlsCa?: string
  tlsCert?: string
  tlsKey?: string
  sasl?: string
  oauthCommand?: string
  registry?: string
}

export const MECHANISMS = ['plain', 'scram-sha-256', 'scram-sha-512', 'oauthbearer']

/** Keys under `ssl.` and `sasl.` that are honoured, or that make a connection no less safe when they are not. */
const UNDERSTOOD = new RegExp(
  '^(security\\.protocol|sasl\\.(mechanisms?|username|password|jaas\\.config|(kerberos|login|oauthbearer)\\..*)|' +
    'ssl\\.((ca|certificate|key)\\.(location|pem)|key\\.password|crl\\.location|(trust|key)store\\..*|' +
    'endpoint\\.identification\\.algorithm|protocol|enabled\\.protocols|(key|trust)manager\\.algorithm|secure\\.random\\..*))$',
)
const OTHER_KNOWN =
  /^(bootstrap\.servers|metadata\.broker\.list|(request|socket\.connection\.setup)\.timeout\.ms|(schema\.registry|basic\.auth|bearer\.auth|enable\.ssl)\..*)$/
/** To overlook one of these is to read another cluster, or to connect less safely. */
const DECISIVE = ['bootstrap.servers', 'security.protocol', 'schema.registry.url']
const EXPORT_ADVICE =
  'Export the certificates with keytool -list -rfc -keystore <store> > ca.pem, and pass --tls-ca ca.pem.'

export class ConnectionSettings {
  private readonly entries: Map<string, string>
  private readonly isJava: boolean

  constructor(private readonly flags: ConnectionFlags) {
    const file = flags.config === undefined ? undefined : readConfigFile(flags.config)
    this.entries = file?.entries ?? new Map()
    this.isJava = file?.isJava ?? false
    // Where the login does not come from the file, its handlers and their settings have no part in it.
    const ownsLogin = flags.sasl !== undefined || this.mechanism() === 'oauthbearer'
    const checked = ownsLogin ? /^(ssl|security)\./ : /^(ssl|sasl|security)\./
    const other = [...this.entries].find(([key, value]) => checked.test(key) && value !== '' && !UNDERSTOOD.test(key))
    if (other) throw this.refusal(other[0], 'Remove it from a copy of the file, if the connection may do without it.')
    if (file !== undefined) this.refuseOtherFormat()
  }

  brokers(): string[] {
    if (this.flags.brokers) return this.flags.brokers
    // An empty list, as a template leaves it, must not fall back to the environment's cluster.
    const listed = this.get('bootstrap.servers', 'metadata.broker.list') ?? this.entries.get('bootstrap.servers')
    const text = listed
      ?.split(/[\s,]+/)
      .filter(Boolean)
      .map((broker) => broker.replace(/^\w+:\/\//, '').replace(/^[\p{L}\p{N}_.-]+$|\]$/u, '$&:9092'))
      .join()
    const given = text ?? process.env.KAFKA_BROKERS
    if (!given) throw new Error('no brokers: pass --brokers or --config, or set KAFKA_BROKERS')
    try {
      return parseBrokers(given)
    } catch (cause) {
      throw new Error(`${listed ? 'bootstrap.servers' : 'KAFKA_BROKERS'} is invalid. ${(cause as Error).message}`, {
        cause,
      })
    }
  }

  /** The defaults are those of Java's client. */
  timeouts(): { connectionTimeout: number; requestTimeout: number } {
    const millis = (key: string, otherwise: number): number => {
      const text = this.get(key) ?? String(otherwise)
      if (/^[1-9]\d{0,7}$/.test(text)) return Number(text)
      throw new Error(`${key} in ${this.flags.config} must be a number of milliseconds, from 1 to 99999999`)
    }
    return {
      connectionTimeout: millis('socket.connection.setup.timeout.ms', 10_000),
      requestTimeout: Math.max(30_000, millis('request.timeout.ms', 30_000)),
    }
  }

  tls(): ConnectionOptions | undefined {
    const { tls, tlsCa, tlsCert, tlsKey } = this.flags
    if (!tls && !tlsCa && !tlsCert && !tlsKey && !this.protocol().endsWith('SSL')) return undefined
    if (!tlsCert !== !tlsKey) throw new Error('--tls-cert and --tls-key go together')
    const identity = tlsCert
      ? { cert: readFileOf('--tls-cert', tlsCert), key: readFileOf('--tls-key', tlsKey!) }
      : this.clientIdentity()
    const checksHost = !/^(none)?$/i.test(this.entries.get('ssl.endpoint.identification.algorithm') ?? 'https')
    return {
      ca: tlsCa ? readFileOf('--tls-ca', tlsCa) : this.authorities(),
      crl: this.file('ssl.crl.location'),
      ...identity,
      passphrase:
        process.env.KAFKA_TLS_PASSPHRASE ??
        this.get(...('pfx' in identity ? ['ssl.keystore.password'] : []), 'ssl.key.password'),
      ...(this.get('ssl.enabled.protocols') === 'TLSv1.3' && { minVersion: 'TLSv1.3' as const }),
      ...(this.get('enable.ssl.certificate.verification') === 'false' && { rejectUnauthorized: false }),
      ...(!checksHost && { checkServerIdentity: () => undefined }),
    }
  }

  sasl(): SASLOptions | undefined {
    const { sasl, oauthCommand } = this.flags
    if (!sasl && !oauthCommand && !this.protocol().startsWith('SASL')) return undefined
    const mechanism = this.mechanism()
    if (!MECHANISMS.includes(mechanism)) {
      const name = mechanism === 'gssapi' ? 'sasl.mechanism GSSAPI (Kerberos, also the default)' : 'this sasl.mechanism'
      throw this.refusal(name, `Use a listener with one of ${MECHANISMS.join(', ')}, and name it with --sasl.`)
    }
    if (mechanism === 'oauthbearer') return { mechanism, oauthBearerProvider: this.tokenProvider() }
    const jaas = jaasOptions(this.get('sasl.jaas.config') ?? '')
    if (jaas.get('tokenauth') === 'true')
      throw this.refusal('a delegation token in sasl.jaas.config', 'Log in with a user name and a password.')
    const { KAFKA_USERNAME, KAFKA_PASSWORD } = process.env
    const logins = [
      [jaas.get('username') ?? this.get('sasl.username'), jaas.get('password') ?? this.get('sasl.password')],
      [KAFKA_USERNAME, KAFKA_PASSWORD],
    ]
    const [username, password] = (sasl ? logins.reverse() : logins).find((login) => login.every(Boolean)) ?? []
    if (password === undefined)
      throw new Error('--sasl needs KAFKA_USERNAME and KAFKA_PASSWORD in the environment, or a login in --config')
    if (/^\$\{\w+:.*\}$/.test(password))
      throw this.refusal('a password from a config provider', 'Pass --sasl, with KAFKA_USERNAME and KAFKA_PASSWORD.')
    return { mechanism, username, password } as SASLOptions
  }

  registry(): SchemaRegistryOptions {
    const { SCHEMA_REGISTRY_URL, SCHEMA_REGISTRY_USERNAME, SCHEMA_REGISTRY_PASSWORD, SCHEMA_REGISTRY_TOKEN } =
      process.env
    const listed = this.get('schema.registry.url')?.split(',')[0]!.trim()
    const url = this.flags.registry ?? listed ?? SCHEMA_REGISTRY_URL
    if (!url) throw new Error("the format 'registry' needs --registry <url>, or schema.registry.url in --config")
    const store = [...this.entries.keys()].find((key) => /^schema\.registry\.ssl\..*location$/.test(key))
    if (store && url.startsWith('https') && !process.env.NODE_EXTRA_CA_CERTS)
      throw this.refusal(store, 'Put the certificates in a PEM file, and name it in NODE_EXTRA_CA_CERTS.')
    const either = (key: string): string | undefined => this.get(`schema.registry.${key}`, key)
    const [, username = SCHEMA_REGISTRY_USERNAME, password = SCHEMA_REGISTRY_PASSWORD] =
      /^([^:]*):(.*)$/s.exec(either('basic.auth.user.info') ?? '') ?? []
    const token = either('bearer.auth.token') ?? SCHEMA_REGISTRY_TOKEN
    return { url, auth: username && password ? { username, password } : token ? { token } : undefined }
  }

  /** Such as Spring's, Quarkus's or an .env file. No key is quoted: in another format it may be a whole line. */
  private refuseOtherFormat(): void {
    const keys = [...this.entries.keys()]
    const advice = "Use the names of Kafka's own clients, such as bootstrap.servers, with no prefix."
    if (keys.some((key) => key.startsWith('spring.kafka.'))) throw this.refusal("Spring's spring.kafka.*", advice)
    const dotted = keys.map((key) => key.toLowerCase().replace(/[-_]/g, '.'))
    const renamed = DECISIVE.find((name) => !keys.includes(name) && dotted.some((key) => key.includes(name)))
    if (renamed !== undefined) throw this.refusal(`${renamed} under another name`, advice)
    if (!keys.some((key) => UNDERSTOOD.test(key) || OTHER_KNOWN.test(key)))
      throw new Error(`${this.flags.config} has no connection setting that kafka-otel knows. ${advice}`)
  }

  private mechanism(): string {
    const { sasl, oauthCommand } = this.flags
    // Kerberos is the default in both formats.
    const listed = (this.get('sasl.mechanism', 'sasl.mechanisms') ?? 'GSSAPI').toLowerCase()
    // MSK takes the same signature as an OAuth token.
    return sasl ?? (oauthCommand || listed === 'aws_msk_iam' ? 'oauthbearer' : listed)
  }

  /** Such as Confluent Cloud's `logicalCluster` and `identityPoolId`. */
  private extensions(): Record<string, string> {
    const inJaas = [...jaasOptions(this.get('sasl.jaas.config') ?? '')]
      .filter(([name]) => name.startsWith('extension_'))
      .map(([name, value]) => [name.slice('extension_'.length), value])
    const listed = [...(this.get('sasl.oauthbearer.extensions') ?? '').matchAll(/(\w+)\s*=([^,]*)/g)]
    return Object.fromEntries([...inJaas, ...listed.map(([, name, value]) => [name, value!.trim()])])
  }

  private protocol(): string {
    const protocol = this.get('security.protocol')?.toUpperCase() ?? 'PLAINTEXT'
    if (/^(SASL_)?(PLAINTEXT|SSL)$/.test(protocol)) return protocol
    throw this.refusal('this security.protocol', 'It is PLAINTEXT, SSL, SASL_PLAINTEXT or SASL_SSL.')
  }

  private authorities(): ConnectionOptions['ca'] {
    const inline = this.get('ssl.truststore.certificates', 'ssl.ca.pem')
    if (inline !== undefined) return asPem(inline)
    const location = this.get('ssl.ca.location')
    if (location === 'probe') return undefined
    if (location !== undefined && statSync(location, { throwIfNoEntry: false })?.isDirectory()) {
      return readdirSync(location)
        .filter((name) => /\.(pem|crt|\d)$/.test(name))
        .map((name) => readFileSync(join(location, name)))
    }
    const store = this.file('ssl.ca.location') ?? this.file('ssl.truststore.location')
    if (store !== undefined && !store.includes('-----BEGIN'))
      throw this.refusal('a trust store that is not PEM, such as JKS', EXPORT_ADVICE)
    return store
  }

  private clientIdentity(): Pick<ConnectionOptions, 'cert' | 'key' | 'pfx'> {
    const store = this.file('ssl.keystore.location')
    if (store?.includes('-----BEGIN')) return { cert: store, key: store }
    // PKCS #12 is a DER sequence, whatever the file is called.
    if (store?.[0] === 0x30) return { pfx: store }
    if (store !== undefined) {
      const advice = 'Convert it with keytool -importkeystore -deststoretype PKCS12, or pass --tls-cert and --tls-key.'
      throw this.refusal('a JKS store in ssl.keystore.location', advice)
    }
    const part = (location: string, ...inline: string[]): Buffer | string | undefined =>
      this.file(location) ?? asPem(this.get(...inline))
    return {
      cert: part('ssl.certificate.location', 'ssl.keystore.certificate.chain', 'ssl.certificate.pem'),
      key: part('ssl.key.location', 'ssl.keystore.key', 'ssl.key.pem'),
    }
  }

  /** The command runs for each login, since tokens expire. */
  private tokenProvider(): () => Promise<{ value: string; extensions: Record<string, string> }> {
    const { oauthCommand } = this.flags
    const extensions = this.extensions()
    const token = process.env.KAFKA_OAUTH_TOKEN?.trim()
    if (oauthCommand === undefined && token) return async () => ({ value: token, extensions })
    if (oauthCommand === undefined)
      throw new Error(
        'OAUTHBEARER needs a token: set KAFKA_OAUTH_TOKEN, or pass --oauth-command with a command that prints one',
      )
    return () =>
      new Promise((resolve, reject) => {
        exec(oauthCommand, { timeout: 30_000 }, (error, stdout) => {
          if (!error && /^\S+$/.test(stdout.trim())) return resolve({ value: stdout.trim(), extensions })
          const why = error ? `ended with ${error.code ?? error.signal}` : 'did not print a token alone'
          reject(Object.assign(new Error(`--oauth-command ${why}`), { name: 'TokenError', retriable: false }))
        })
      })
  }

  private get(...keys: string[]): string | undefined {
    return keys.map((key) => this.entries.get(key)).find(Boolean)
  }

  private file(key: string): Buffer | undefined {
    const path = this.get(key)
    if (path === undefined) return undefined
    const lostBackslash = this.isJava && /^[A-Z]:[^\\/]/i.test(path)
    return readFileOf(key, path, lostBackslash ? " In Java's format a backslash is written twice." : '')
  }

  private refusal(what: string, advice: string): Error {
    return new Error(`${this.flags.config} has ${what}, which is not supported. ${advice}`)
  }
}

/** In a properties file a PEM text has lost its line breaks. */
function asPem(text: string | undefined): string | undefined {
  const block = /(-----BEGIN [^-]+-----)([^-]+)(-----END [^-]+-----)\s*/g
  return text?.replace(
    block,
    (_, begin, body: string, end) => `${begin}\n${body.replace(/\\n|\s/g, '').replace(/.{1,64}/g, '$&\n')}${end}\n`,
  )
}
