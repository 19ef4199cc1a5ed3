// What the OTEL_* variables say about a provider. SDK 3's provider reads none of them, and SDK 2's ignores bad ones.
import { readFileSync } from 'node:fs'
import { hostname } from 'node:os'
import { basename, dirname, join, resolve } from 'node:path'
import { SamplingDecision } from '@opentelemetry/api'
import type { Attributes, Sampler, TextMapPropagator } from '@opentelemetry/api'
import type { Resource, ResourceDetector } from '@opentelemetry/resources'
import type { SpanLimits } from '@opentelemetry/sdk-trace'
import { KEEP_KEY } from '../tracing/late-spans'
import { linkAwareSampler } from '../tracing/link-aware-sampler'
import { warn } from '../support/report'
import { asFlag } from '../support/variable-text'
import { choiceVariable, integerVariable, linkLimit, namesVariable, readVariable } from './environment'
import { attempt, findPackage, loadFile, loadPackage, loadTraceSdk, resolveAddition } from './sdk'

const ROOT_SAMPLERS = ['always_on', 'always_off', 'traceidratio']

export function followsLinks(): boolean {
  return readVariable('KAFKA_OTEL_FOLLOW_LINKS', asFlag) === true
}

export function samplerFromEnvironment(): Sampler {
  const { AlwaysOffSampler, AlwaysOnSampler, ParentBasedSampler, TraceIdRatioBasedSampler } = loadTraceSdk()
  const names = [...ROOT_SAMPLERS, ...ROOT_SAMPLERS.map((name) => `parentbased_${name}`)]
  const name = choiceVariable('OTEL_TRACES_SAMPLER', names) ?? 'parentbased_always_on'
  const ratio = readVariable('OTEL_TRACES_SAMPLER_ARG', {
    expected: 'a number from 0 to 1, such as 0.1',
    parse: (text) => [Number(text)].find((value) => value >= 0 && value <= 1),
  })
  let root: Sampler = name.endsWith('always_off') ? new AlwaysOffSampler() : new AlwaysOnSampler()
  if (name.endsWith('traceidratio')) root = new TraceIdRatioBasedSampler(ratio ?? 1)
  const sampler = name.startsWith('parentbased_') ? new ParentBasedSampler({ root }) : keepingFailures(root, name)
  return followsLinks() ? linkAwareSampler(sampler) : sampler
}

/** A sampler that ignores the parent would drop what `keepFailures` writes. */
export function keepingFailures(sampler: Sampler, name?: string): Sampler {
  if (name?.startsWith('always')) return sampler
  return {
    shouldSample: (context, ...more) =>
      context.getValue(KEEP_KEY)
        ? { decision: SamplingDecision.RECORD_AND_SAMPLED }
        : sampler.shouldSample(context, ...more),
    toString: () => String(sampler),
  }
}

export function spanLimitsFromEnvironment(): SpanLimits {
  const limit = (...names: string[]): number | undefined =>
    integerVariable(
      names.map((name) => `OTEL_${name}_LIMIT`),
      0,
    )
  return {
    attributeCountLimit: limit('SPAN_ATTRIBUTE_COUNT', 'ATTRIBUTE_COUNT'),
    attributeValueLengthLimit: limit('SPAN_ATTRIBUTE_VALUE_LENGTH', 'ATTRIBUTE_VALUE_LENGTH'),
    eventCountLimit: limit('SPAN_EVENT_COUNT'),
    linkCountLimit: linkLimit(),
    attributePerEventCountLimit: limit('EVENT_ATTRIBUTE_COUNT', 'SPAN_ATTRIBUTE_PER_EVENT_COUNT', 'ATTRIBUTE_COUNT'),
    attributePerLinkCountLimit: limit('LINK_ATTRIBUTE_COUNT', 'SPAN_ATTRIBUTE_PER_LINK_COUNT', 'ATTRIBUTE_COUNT'),
  }
}

/** By the standard's name, the package and the class of each propagator. */
const PROPAGATORS = {
  tracecontext: ['core', 'W3CTraceContextPropagator'],
  baggage: ['core', 'W3CBaggagePropagator'],
  b3: ['propagator-b3', 'B3Propagator'],
  b3multi: ['propagator-b3', 'B3Propagator'],
  jaeger: ['propagator-jaeger', 'JaegerPropagator'],
  xray: ['propagator-aws-xray', 'AWSXRayPropagator'],
  'xray-lambda': ['propagator-aws-xray-lambda', 'AWSXRayLambdaPropagator'],
  ottrace: ['propagator-ot-trace', 'OTTracePropagator'],
} as const

type PropagatorName = keyof typeof PROPAGATORS

export function propagatorFromEnvironment(): TextMapPropagator {
  const known = [...(Object.keys(PROPAGATORS) as PropagatorName[]), 'none' as const]
  const names = namesVariable('OTEL_PROPAGATORS', known) ?? []
  if (names.includes('none')) return new (loadPackage('core').CompositePropagator)()
  const named = (names as PropagatorName[]).flatMap(propagatorsNamed)
  const propagators = named.length > 0 ? named : (['tracecontext', 'baggage'] as const).flatMap(propagatorsNamed)
  return new (loadPackage('core').CompositePropagator)({ propagators })
}

/** Gives none, and warns, where the propagator's package is not installed. */
function propagatorsNamed(name: PropagatorName): TextMapPropagator[] {
  const [packageName, className] = PROPAGATORS[name]
  const added = findPackage(packageName) === undefined ? resolveAddition(packageName) : undefined
  const exported = added === undefined ? findPackage(packageName) : loadFile(added)
  const Propagator = exported?.[className] as (new (config?: object) => TextMapPropagator) | undefined
  // 1 is B3InjectEncoding.MULTI_HEADER.
  if (Propagator) return [new Propagator(name === 'b3multi' ? { injectEncoding: 1 } : undefined)]
  warn(`OTEL_PROPAGATORS: '${name}' is not installed. Run: npm install @opentelemetry/${packageName}`)
  return []
}

/** With metrics, each process needs an instance id, or the series of a service's replicas overwrite each other. */
export function resourceFromEnvironment(serviceName: string | undefined, hasMetrics: boolean): Resource {
  const resources = loadPackage('resources')
  const { envDetector, hostDetector, osDetector, processDetector, serviceInstanceIdDetector } = resources
  const byName: Record<string, ResourceDetector[]> = {
    host: [hostDetector, osDetector],
    os: [osDetector],
    process: [processDetector],
    service: [serviceInstanceIdDetector],
    serviceinstance: [serviceInstanceIdDetector],
    all: [hostDetector, osDetector, processDetector, serviceInstanceIdDetector],
    env: [],
    none: [],
  }
  const names = namesVariable('OTEL_NODE_RESOURCE_DETECTORS', Object.keys(byName))
  const chosen = names ?? (hasMetrics ? ['service'] : [])
  const detectors = [...new Set(chosen.flatMap((name) => byName[name]!)), envDetector]
  // An entry inside node_modules is a launcher, such as Next.js's, and not the service.
  const [entry] = resolve(process.argv[1] ?? '').split(/[\\/]node_modules[\\/]/)
  const packageName = packageNameAt(entry!) ?? packageNameAt(process.cwd())
  return resources
    .defaultResource()
    .merge(resources.resourceFromAttributes(packageName ? { 'service.name': packageName } : {}))
    .merge(resources.resourceFromAttributes(names === undefined ? hostAndProcess() : {}))
    .merge(resources.detectResources({ detectors }))
    .merge(resources.resourceFromAttributes(serviceName === undefined ? {} : { 'service.name': serviceName }))
}

/** From the nearest `package.json` that has a name: one in a build's folder often has only a type. */
function packageNameAt(path: string): string | undefined {
  const name: unknown = attempt(() => JSON.parse(readFileSync(join(path, 'package.json'), 'utf8')).name)
  if (typeof name === 'string' && name !== '') return name
  return dirname(path) === path ? undefined : packageNameAt(dirname(path))
}

/** What the SDK's detectors give by default, but for the command line, which can hold secrets. */
function hostAndProcess(): Attributes {
  return {
    'host.name': hostname(),
    'host.arch': { x64: 'amd64', arm: 'arm32', ia32: 'x86', ppc: 'ppc32' }[process.arch as string] ?? process.arch,
    'process.pid': process.pid,
    'process.executable.name': basename(process.execPath),
    'process.executable.path': process.execPath,
    'process.runtime.name': 'nodejs',
    'process.runtime.version': process.versions.node,
  }
}
