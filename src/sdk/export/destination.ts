// Where a signal goes, from the options and the standard OTEL_EXPORTER_OTLP_* variables.
import { anHttpUrl, oneOf, someStrings } from '../../support/validate'
import type { Rule } from '../../support/validate'
import type { TextForm } from '../../support/variable-text'
import { PACKAGE_NAME, PACKAGE_VERSION } from '../../support/version'
import { choiceVariable, fileVariable, integerVariable, isTrue, readVariable, textVariable } from '../environment'
import { loadPackage } from '../sdk'
import type { Post, Target } from './post'
import { untracedPost } from './transport'

export type OtlpProtocol = 'http/protobuf' | 'http/json' | 'grpc'

/** Each option wins over its `OTEL_EXPORTER_OTLP_*` variable. */
export interface OtlpOptions {
  /** With or without `/v1/traces`. Default: `http://localhost:4318`, or port 4317 for gRPC. */
  endpoint?: string
  protocol?: OtlpProtocol
  /** Sent with each request, beside those of `OTEL_EXPORTER_OTLP_HEADERS`. */
  headers?: Record<string, string>
}

export interface Destination {
  protocol: OtlpProtocol
  target: Target
  post: Post
  timeoutMillis: number
  /** For messages: no path and no credentials. */
  shown: string
}

type Address = Pick<Target, 'url' | 'socketPath' | 'proxy'>
type Signal = 'traces' | 'metrics'
type Names = (setting: string) => [own: string, shared: string]

const CONTENT_TYPES = {
  'http/protobuf': 'application/x-protobuf',
  'http/json': 'application/json',
  grpc: 'application/grpc',
}
const PROTOCOLS = Object.keys(CONTENT_TYPES) as OtlpProtocol[]
const GRPC_METHODS = {
  traces: '/opentelemetry.proto.collector.trace.v1.TraceService/Export',
  metrics: '/opentelemetry.proto.collector.metrics.v1.MetricsService/Export',
}

export const aProtocol = oneOf(...PROTOCOLS)

/** Node's error quotes a name that it refuses, and `Authorization: Basic …==` has the login in its name. */
export const someHeaders: Rule = {
  expected: 'an object of strings, by valid header names',
  accepts: (value) =>
    someStrings.accepts(value) && Object.keys(value as object).every((name) => /^[\w!#$%&'*+.^`|~-]+$/.test(name)),
}

const asHeaders: TextForm<Record<string, string>> = {
  expected: 'name=value pairs, separated by commas',
  parse: (text) =>
    [loadPackage('core').parseKeyPairsIntoRecord(text)].find(
      (headers) => Object.keys(headers).length > 0 && someHeaders.accepts(headers),
    ),
}

export function destinationOf(signal: Signal, options: OtlpOptions): Destination {
  const names: Names = (setting) => [
    `OTEL_EXPORTER_OTLP_${signal.toUpperCase()}_${setting}`,
    `OTEL_EXPORTER_OTLP_${setting}`,
  ]
  const protocol = options.protocol ?? choiceVariable(names('PROTOCOL'), PROTOCOLS) ?? 'http/protobuf'
  const isGrpc = protocol === 'grpc'
  const address = isGrpc
    ? grpcAddress(signal, options.endpoint, names)
    : { url: httpUrl(signal, options.endpoint, names) }
  const [ca, cert, key] = ['CERTIFICATE', 'CLIENT_CERTIFICATE', 'CLIENT_KEY'].map((name) => fileVariable(names(name)))
  const [own, shared] = names('HEADERS').map((name) => readVariable(name, asHeaders))
  const headers = {
    'user-agent': `${PACKAGE_NAME}/${PACKAGE_VERSION}`,
    ...shared,
    ...own,
    ...options.headers,
    'content-type': CONTENT_TYPES[protocol],
  }
  const target: Target = {
    ...address,
    isGrpc,
    headers: Object.fromEntries(Object.entries(headers).map(([name, value]) => [name.toLowerCase(), value])),
    gzip: choiceVariable(names('COMPRESSION'), ['gzip', 'none']) === 'gzip',
    tls: { ...(ca && { ca }), ...(cert && { cert }), ...(key && { key }) },
  }
  const timeoutMillis = integerVariable(names('TIMEOUT'), 1) ?? 10_000
  const shown = target.socketPath ?? new URL(target.url).origin
  return { protocol, target, post: untracedPost(target), timeoutMillis, shown }
}

/** A little under the timeout, so that a caller who allows just that much time is not cut off. */
export function flushMillis({ timeoutMillis }: Destination): number {
  return timeoutMillis - Math.min(250, timeoutMillis / 10)
}

/** gRPC also takes a bare `host:port`, which means TLS unless a variable says otherwise, and a socket. */
function grpcAddress(signal: Signal, endpoint: string | undefined, names: Names): Address {
  const scheme = isTrue(names('INSECURE')) ? 'http://' : 'https://'
  const withScheme = (text: string): string =>
    /^https?:/i.test(text) ? text : scheme + text.replace(/^dns:(\/\/\/)?/, '')
  const isAddress = (text: string): boolean => text.startsWith('unix:') || anHttpUrl.accepts(withScheme(text))
  const given =
    endpoint ??
    readVariable(names('ENDPOINT'), { expected: 'a URL or host:port', parse: (text) => [text].find(isAddress) }) ??
    'http://localhost:4317'
  const socketPath = /^unix:(?:\/\/)?(.*)/.exec(given)?.[1]
  const url = new URL(GRPC_METHODS[signal], new URL(withScheme(socketPath ? 'localhost' : given)).origin)
  return { url: url.href, socketPath, proxy: socketPath ? undefined : grpcProxy(url.hostname) }
}

/** By the variables that gRPC's own libraries read. */
function grpcProxy(host: string): string | undefined {
  const proxy = textVariable(['grpc_proxy', 'https_proxy', 'http_proxy'])
  const direct = textVariable(['no_grpc_proxy', 'no_proxy'])?.split(/\s*,\s*/) ?? []
  const isDirect = direct.some((name) => name === '*' || (name !== '' && host.endsWith(name)))
  return !isDirect && proxy?.startsWith('http://') && anHttpUrl.accepts(proxy) ? proxy : undefined
}

function httpUrl(signal: Signal, endpoint: string | undefined, names: Names): string {
  const [ownName, sharedName] = names('ENDPOINT')
  const variable = (name: string): string | undefined =>
    readVariable(name, { expected: anHttpUrl.expected, parse: (text) => [text].find(anHttpUrl.accepts) })
  const complete = endpoint === undefined ? variable(ownName) : undefined
  if (complete !== undefined) return complete
  const url = new URL(endpoint ?? variable(sharedName) ?? 'http://localhost:4318')
  const base = endpoint === undefined ? url.pathname : url.pathname.replace(/\/v1\/traces$/, '')
  url.pathname = `${base.replace(/\/$/, '')}/v1/${signal}`
  return url.href
}
