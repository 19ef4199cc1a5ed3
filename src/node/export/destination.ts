import { warnOnce } from '../../support/report'
import { anHttpUrl, oneOf } from '../../support/validate'
import { choiceVariable, fileVariable, integerVariable, readVariable, textVariable } from '../environment'
import { findPackage, installCommand } from '../sdk'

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
  url: string
  headers: Record<string, string> | undefined
  timeoutMillis: number
  compression: 'gzip' | 'none' | undefined
  /** For messages: no path and no credentials. */
  shown: string
}

const PROTOCOLS: OtlpProtocol[] = ['http/protobuf', 'http/json', 'grpc']

export const aProtocol = oneOf(...PROTOCOLS)

export function destinationOf(signal: 'traces' | 'metrics', options: OtlpOptions, fallback: OtlpProtocol): Destination {
  const names = (setting: string): [string, string] => [
    `OTEL_EXPORTER_OTLP_${signal.toUpperCase()}_${setting}`,
    `OTEL_EXPORTER_OTLP_${setting}`,
  ]
  let protocol = options.protocol ?? choiceVariable(names('PROTOCOL'), PROTOCOLS) ?? fallback
  if (protocol === 'grpc' && options.protocol === undefined && findPackage('otlp-grpc-exporter-base') === undefined) {
    warnOnce('grpc', () => `OTLP over gRPC is not installed, so HTTP is used. For gRPC, run: ${installCommand()}`)
    protocol = fallback
  }
  // The transport reads these itself, and says nothing when it cannot.
  for (const setting of ['CERTIFICATE', 'CLIENT_CERTIFICATE', 'CLIENT_KEY']) fileVariable(names(setting))

  const url =
    protocol === 'grpc'
      ? grpcUrl(options.endpoint, names('ENDPOINT'))
      : httpUrl(signal, options.endpoint, names('ENDPOINT'))
  return {
    protocol,
    url,
    headers: options.headers,
    timeoutMillis: integerVariable(names('TIMEOUT'), 1) ?? 10_000,
    compression: choiceVariable(names('COMPRESSION'), ['gzip', 'none']),
    shown: anHttpUrl.accepts(url) ? new URL(url).origin : url,
  }
}

/** gRPC also takes a bare `host:port`, and a socket. */
function grpcUrl(endpoint: string | undefined, names: string[]): string {
  return endpoint === undefined ? (textVariable(names) ?? 'http://localhost:4317') : new URL(endpoint).origin
}

function httpUrl(signal: string, endpoint: string | undefined, [ownName, sharedName]: [string, string]): string {
  const variable = (name: string): string | undefined =>
    readVariable(name, anHttpUrl.expected, (text) => (anHttpUrl.accepts(text) ? text : undefined))
  const complete = endpoint === undefined ? variable(ownName) : undefined
  if (complete !== undefined) return complete
  const url = new URL(endpoint ?? variable(sharedName) ?? 'http://localhost:4318')
  const base = endpoint === undefined ? url.pathname : url.pathname.replace(/\/v1\/traces$/, '')
  url.pathname = `${base.replace(/\/$/, '')}/v1/${signal}`
  return url.href
}
