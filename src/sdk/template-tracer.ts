// The tracer of our own spans under our own set-up. The SDK copies a span's attributes three times as it starts.
import { isSpanContextValid, SamplingDecision } from '@opentelemetry/api'
import type { Attributes, Context, Link, Sampler, Span, SpanContext, SpanOptions, Tracer } from '@opentelemetry/api'
import type { TracerProvider, TracerProviderOptions } from '@opentelemetry/sdk-trace'
import { ROOT_CONTEXT, trace } from '../support/otel-api'
import { PACKAGE_NAME, PACKAGE_VERSION } from '../support/version'
import { isShared } from '../tracing/attributes'
import { isSuppressed, RecordContext } from '../tracing/context'
import { SAMPLED_FLAG } from '../tracing/headers/traceparent'
import { SDK_DEFAULT_LIMIT } from '../tracing/links'
import type { ExportedResource, ExportedSpan, Template } from './export/encoding'
import type { SpanProcessor } from './otlp-span-processor'
import { loadTraceSdk } from './sdk'
import { isEpochMillis, isPlain, TemplateSpan } from './template-span'
import type { SpanProvider } from './template-span'

type Config = TracerProviderOptions & { resource: ExportedResource; sampler: Sampler; spanProcessors: SpanProcessor[] }

const NO_TEMPLATE: Template = { attributes: {}, count: 0 }
const NO_LINKS: Link[] = []

/** For a sampler that adds nothing to a span and changes no attributes, and processors that only export. */
export function useTemplateTracer(provider: TracerProvider, config: Config): void {
  const getTracer = provider.getTracer.bind(provider)
  const own = new TemplateTracer(getTracer(PACKAGE_NAME, PACKAGE_VERSION), config)
  provider.getTracer = (name, version, options) =>
    name === PACKAGE_NAME && version === PACKAGE_VERSION ? own : getTracer(name, version, options)
}

class TemplateTracer implements Tracer, SpanProvider {
  readonly startActiveSpan: Tracer['startActiveSpan']
  readonly resource: ExportedResource
  readonly scope = { name: PACKAGE_NAME, version: PACKAGE_VERSION }
  readonly maxAttributes: number
  readonly maxTextLength: number
  private readonly maxLinks: number
  private readonly maxLinkAttributes: number
  private readonly followsParent: boolean
  private readonly templates = new WeakMap<Attributes, Template>()
  private readonly successors: Tracer
  private idsOfSuccessor: SpanContext | undefined = undefined

  constructor(
    private readonly sdk: Tracer,
    private readonly config: Config,
  ) {
    const { AlwaysOnSampler, ParentBasedSampler, TracerProvider } = loadTraceSdk()
    const { resource, sampler, spanLimits: limits } = config
    this.startActiveSpan = sdk.startActiveSpan.bind(sdk)
    this.resource = resource
    this.maxAttributes = limits?.attributeCountLimit ?? SDK_DEFAULT_LIMIT
    this.maxTextLength = limits?.attributeValueLengthLimit ?? Infinity
    this.maxLinks = limits?.linkCountLimit ?? SDK_DEFAULT_LIMIT
    this.maxLinkAttributes = limits?.attributePerLinkCountLimit ?? SDK_DEFAULT_LIMIT
    this.followsParent = sampler instanceof ParentBasedSampler
    const idGenerator = {
      generateTraceId: () => this.idsOfSuccessor!.traceId,
      generateSpanId: () => this.idsOfSuccessor!.spanId,
    }
    const provider = new TracerProvider({ ...config, sampler: new AlwaysOnSampler(), idGenerator })
    this.successors = provider.getTracer(PACKAGE_NAME, PACKAGE_VERSION)
  }

  startSpan(name: string, options?: SpanOptions, context?: Context): Span {
    const startTime = options?.startTime
    if (options?.kind === undefined || options.root || !(startTime === undefined || isEpochMillis(startTime)))
      return this.sdk.startSpan(name, options, context)
    if (!(context instanceof RecordContext) || isSuppressed(context)) return this.sdk.startSpan(name, options, context)
    const { kind, attributes = NO_TEMPLATE.attributes, links = NO_LINKS } = options
    const parent = parentIn(context)
    const traceId = parent?.traceId ?? randomId() + randomId()
    const isSampled =
      parent !== undefined && this.followsParent
        ? (parent.traceFlags & SAMPLED_FLAG) !== 0
        : this.config.sampler.shouldSample(context, traceId, name, kind, attributes, links).decision ===
          SamplingDecision.RECORD_AND_SAMPLED
    const own = {
      traceId,
      spanId: randomId(),
      traceFlags: isSampled ? SAMPLED_FLAG : 0,
      traceState: parent?.traceState,
    }
    if (!isSampled) return trace.wrapSpanContext(own)

    const template = this.templates.get(attributes) ?? this.templateOf(attributes)
    const span = new TemplateSpan(this, template ?? { attributes, count: 0 }, name, kind, own, parent, links, startTime)
    if (template === undefined || !this.holds(links)) span.promote()
    return template === NO_TEMPLATE ? span.setAttributes(attributes) : span
  }

  onEnd(span: TemplateSpan): void {
    for (const processor of this.config.spanProcessors) processor.onEnd(span)
  }

  successorOf(span: TemplateSpan): Span & ExportedSpan {
    const { name, kind, attributes, links, startTime, parentSpanContext: parent } = span
    const context = parent === undefined ? ROOT_CONTEXT : trace.setSpanContext(ROOT_CONTEXT, parent)
    this.idsOfSuccessor = span.spanContext()
    const successor = this.successors.startSpan(name, { kind, attributes, links: links as Link[], startTime }, context)
    return successor as Span & ExportedSpan
  }

  /** Undefined for what the SDK must see at the start, where SDK 3 counts a refused attribute as dropped. */
  private templateOf(attributes: Attributes): Template | undefined {
    if (!this.fits(attributes, this.maxAttributes)) return undefined
    if (!isShared(attributes)) return NO_TEMPLATE
    const template = { attributes, count: Object.keys(attributes).length }
    this.templates.set(attributes, template)
    return template
  }

  private holds(links: Link[]): boolean {
    for (const link of links) if (!this.fits(link.attributes, this.maxLinkAttributes)) return false
    return links.length <= this.maxLinks
  }

  private fits(attributes: Attributes | undefined, room: number): boolean {
    for (const key in attributes)
      if (room-- <= 0 || key === '' || !isPlain(attributes[key], this.maxTextLength)) return false
    return true
  }
}

/** What a record arrived with was validated as it was read. */
function parentIn({ span, arrived }: RecordContext): SpanContext | undefined {
  const parent = span?.spanContext()
  const isValid = parent === arrived || span instanceof TemplateSpan || (parent && isSpanContextValid(parent))
  return isValid ? parent : undefined
}

const HEX = Uint8Array.from('0123456789abcdef', (digit) => digit.charCodeAt(0))

/** 64 bits from `Math.random`, as the SDK takes them. Spelt out, since a joined string is slow to read. */
function randomId(): string {
  const high = (Math.random() * 2 ** 32) | 0
  const low = (Math.random() * 2 ** 32) | 0 || 1
  // prettier-ignore
  return String.fromCharCode(
    HEX[high >>> 28]!, HEX[(high >> 24) & 15]!, HEX[(high >> 20) & 15]!, HEX[(high >> 16) & 15]!,
    HEX[(high >> 12) & 15]!, HEX[(high >> 8) & 15]!, HEX[(high >> 4) & 15]!, HEX[high & 15]!,
    HEX[low >>> 28]!, HEX[(low >> 24) & 15]!, HEX[(low >> 20) & 15]!, HEX[(low >> 16) & 15]!,
    HEX[(low >> 12) & 15]!, HEX[(low >> 8) & 15]!, HEX[(low >> 4) & 15]!, HEX[low & 15]!,
  )
}
