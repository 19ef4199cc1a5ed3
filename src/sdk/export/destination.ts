// Where a signal goes, from the options and the standard OTEL_EXPORTER_OTLP_* variables.
import { createRequire } from 'node:module'
import { warnOnce } from '../../support/report'
import { anHttpUrl, oneOf, someStrings } from '../../support/validate'
import type { Rule } from '../../support/validate'
import { PACKAGE_NAME, PACKAGE_VERSION } from '../../support/version'
import { choiceVariable, fileVariable, integerVariable, isTrue, readVariable, textVariable } from '../environment'
import { attempt, loadPackage, resolveAddition } from '../sdk'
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

type Address = Pick<Target, 'url' | 'socket' | 'library' | 'setting'>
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

/** Pair by pair, since the SDK's parser passes over a mistyped one in silence. */
function headersIn(name: string): Record<string, string> {
  const pairs = (textVariable(name)?.split(',') ?? []).filter((pair) => pair.trim() !== '')
  const parsed = pairs.map((pair) => attempt(() => loadPackage('core').parseKeyPairsIntoRecord(pair)) ?? {})
  const usable = parsed.filter((header) => Object.keys(header).length > 0 && someHeaders.accepts(header))
  if (usable.length < pairs.length)
    warnOnce(name, () => `${name} must be name=value pairs, separated by commas. Anything else in it is left out.`)
  return Object.assign({}, ...usable)
}

export function destinationOf(signal: Signal, options: OtlpOptions): Destination {
  const names: Names = (setting) => [
    `OTEL_EXPORTER_OTLP_${signal.toUpperCase()}_${setting}`,
    `OTEL_EXPORTER_OTLP_${setting}`,
  ]
  const protocol = options.protocol ?? choiceVariable(names('PROTOCOL'), PROTOCOLS) ?? 'http/protobuf'
  const isGrpc = protocol === 'grpc'
  const address = (isGrpc ? grpcAddress : httpAddress)(signal, options.endpoint, names)
  const [ca, cert, key] = ['CERTIFICATE', 'CLIENT_CERTIFICATE', 'CLIENT_KEY'].map((name) => fileVariable(names(name)))
  const [own, shared] = names('HEADERS').map(headersIn)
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
  const spanLimit = (signal === 'traces' && integerVariable('OTEL_BSP_EXPORT_TIMEOUT', 0)) || Infinity
  const timeoutMillis = Math.min(integerVariable(names('TIMEOUT'), 1) ?? 10_000, spanLimit)
  const shown = target.socket ?? new URL(target.url).origin
  return { protocol, target, post: untracedPost(target), timeoutMillis, shown }
}

/** A little under the timeout, so that a caller who allows just that much time is not cut off. */
export function flushMillis({ timeoutMillis }: Destination): number {
  return timeoutMillis - Math.min(250, timeoutMillis / 10)
}

/** gRPC also takes `host:port` and `grpc://host:port`, which mean TLS unless a variable says otherwise, and a socket. */
function grpcAddress(signal: Signal, endpoint: string | undefined, names: Names): Address {
  const scheme = isTrue(names('INSECURE')) ? 'http://' : 'https://'
  const withScheme = (text: string): string =>
    text.replace(/^grpcs:/i, 'https:').replace(/^(?!https?:)(grpc:\/\/|dns:(\/\/\/)?)?/i, scheme)
  const isAddress = (text: string): boolean => text.startsWith('unix:') || anHttpUrl.accepts(withScheme(text))
  const given =
    endpoint ??
    readVariable(names('ENDPOINT'), { expected: 'a URL or host:port', parse: (text) => [text].find(isAddress) }) ??
    'http://localhost:4317'
  const socket = given.startsWith('unix:') ? given : undefined
  const url = new URL(GRPC_METHODS[signal], new URL(withScheme(socket ? 'localhost' : given)).origin)
  const library = attempt(() => createRequire(resolveAddition('exporter-trace-otlp-grpc')!).resolve('@grpc/grpc-js'))
  return { url: url.href, socket, library }
}

function httpAddress(signal: Signal, endpoint: string | undefined, names: Names): Address {
  const [ownName, sharedName] = names('ENDPOINT')
  const variable = (name: string): string | undefined =>
    readVariable(name, { expected: anHttpUrl.expected, parse: (text) => [text].find(anHttpUrl.accepts) })
  const complete = endpoint === undefined ? variable(ownName) : undefined
  if (complete !== undefined) return { url: complete, setting: ownName }
  const url = new URL(endpoint ?? variable(sharedName) ?? 'http://localhost:4318')
  const base = endpoint === undefined ? url.pathname : url.pathname.replace(/\/v1\/traces$/, '')
  url.pathname = `${base.replace(/\/$/, '')}/v1/${signal}`
  return { url: url.href, setting: endpoint === undefined ? sharedName : 'the option endpoint' }
}
