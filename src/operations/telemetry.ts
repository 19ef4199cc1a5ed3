import type { MeterProvider, Tracer, TracerProvider } from '@opentelemetry/api'
import { metrics, trace } from '../support/otel-api'
import type { Settings } from '../model/settings'
import { metersOf } from '../metrics/meters'
import type { Meters } from '../metrics/meters'
import { INSTRUMENTATION_NAME, INSTRUMENTATION_VERSION, RENAMED } from '../spans/names'
import type { RenamedAttributes } from '../spans/names'
import { describeSite } from '../spans/site'
import type { OperationName, Site } from '../spans/site'

const MAX_CACHED_SITES = 2048

type SitesByTopic = Map<string | undefined, Map<number | undefined, Site>>

/** The tracer, meters and cached attributes that belong to one set of settings. */
export class Telemetry {
  readonly names: RenamedAttributes
  private tracing: { provider: TracerProvider; tracer: Tracer } | undefined
  private metering: { provider: MeterProvider; meters: Meters | undefined } | undefined
  private sites: Partial<Record<OperationName, SitesByTopic>> = {}
  private lastSite: Site | undefined
  private siteCount = 0
  private clientRevision = 0

  constructor(readonly settings: Settings) {
    this.names = RENAMED[settings.semconv]
  }

  /** The globals are looked up each time, since they may be registered after the wrap. */
  tracer(): Tracer {
    const provider = this.settings.tracerProvider ?? trace.getTracerProvider()
    if (this.tracing?.provider !== provider) {
      this.tracing = { provider, tracer: provider.getTracer(INSTRUMENTATION_NAME, INSTRUMENTATION_VERSION) }
    }
    return this.tracing.tracer
  }

  /** Undefined while metrics are off. */
  meters(): Meters | undefined {
    const provider = this.settings.meterProvider ?? metrics.getMeterProvider()
    if (this.metering?.provider !== provider) this.metering = { provider, meters: metersOf(provider) }
    return this.metering.meters
  }

  site(operation: OperationName, topic: string | undefined, partition?: number): Site {
    const { revision } = this.settings.client
    const last = revision === this.clientRevision ? this.lastSite : undefined
    if (last?.operation === operation && last.topic === topic && last.partition === partition) return last
    if (revision !== this.clientRevision || this.siteCount >= MAX_CACHED_SITES) {
      this.sites = {}
      this.siteCount = 0
      this.clientRevision = revision
    }
    const topics: SitesByTopic = (this.sites[operation] ??= new Map())
    let partitions = topics.get(topic)
    if (partitions === undefined) topics.set(topic, (partitions = new Map()))
    let site = partitions.get(partition)
    if (site === undefined) {
      partitions.set(partition, (site = describeSite(this.settings, operation, topic, partition)))
      this.siteCount++
    }
    return (this.lastSite = site)
  }
}

const bySettings = new WeakMap<Settings, Telemetry>()

export function telemetryOf(settings: Settings): Telemetry {
  let telemetry = bySettings.get(settings)
  if (telemetry === undefined) bySettings.set(settings, (telemetry = new Telemetry(settings)))
  return telemetry
}
