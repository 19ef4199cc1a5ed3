import type { MeterProvider, TracerProvider } from '@opentelemetry/api'
import { metrics, trace } from '../support/otel-api'
import { aBoolean, checkOptions } from '../support/validate'
import { PACKAGE_NAME, PACKAGE_VERSION } from '../support/version'
import { TRACE_OPTION_RULES } from '../tracing/options'
import type { TraceOptions } from '../tracing/options'
import { applyEnvironment } from './environment'
import { offerFlushes } from './exit'
import { setOwner } from './patch'
import type { PatchOwner } from './patch'

export type { TraceOptions }

export interface KafkaInstrumentationConfig extends TraceOptions {
  /** False: nothing is traced until `enable()`. Default: true. */
  enabled?: boolean
}

/** Traces every Kafka client of the process. For the `instrumentations` of an SDK of your own. */
export class KafkaInstrumentation {
  readonly instrumentationName: string = PACKAGE_NAME
  readonly instrumentationVersion: string = PACKAGE_VERSION
  private readonly owner: PatchOwner = { options: {}, isEnabled: true }
  private readonly providers: Pick<TraceOptions, 'tracerProvider' | 'meterProvider'> = {}
  private options: TraceOptions = {}

  constructor(config?: KafkaInstrumentationConfig) {
    this.setConfig(config)
  }

  getConfig(): KafkaInstrumentationConfig {
    return { ...this.options, enabled: this.owner.isEnabled }
  }

  /** Replaces the options, also for clients that are running. */
  setConfig(config: KafkaInstrumentationConfig = {}): void {
    checkOptions(config, { ...TRACE_OPTION_RULES, enabled: aBoolean })
    const { enabled = this.owner.isEnabled, ...options } = config
    this.options = options
    this.apply(enabled)
  }

  enable(): void {
    this.apply(true)
  }

  /** Clients that are running stop being traced too. */
  disable(): void {
    this.apply(false)
  }

  // An SDK passes the global providers even before it has registered its own, so those are looked up at each use.

  setTracerProvider(provider: TracerProvider): void {
    this.providers.tracerProvider = provider === trace.getTracerProvider() ? undefined : provider
    this.apply(this.owner.isEnabled)
  }

  setMeterProvider(provider: MeterProvider): void {
    this.providers.meterProvider = provider === metrics.getMeterProvider() ? undefined : provider
    this.apply(this.owner.isEnabled)
  }

  private apply(enabled: boolean): void {
    const { owner, options, providers } = this
    owner.isEnabled = enabled
    owner.options = {
      ...options,
      tracerProvider: options.tracerProvider ?? providers.tracerProvider,
      meterProvider: options.meterProvider ?? providers.meterProvider,
    }
    if (enabled) {
      applyEnvironment()
      offerFlushes()
    }
    setOwner(owner)
  }
}
