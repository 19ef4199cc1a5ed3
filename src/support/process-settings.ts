/** What the set-up in `node/` and `register/` has decided for the whole process. Fields may be added, never changed. */
export interface ProcessSettings {
  /** `OTEL_PROPAGATORS=none`: no trace header is read or written. */
  propagationIsOff?: boolean
  /** `OTEL_SDK_DISABLED=true`: with no span to write, a send carries the active context. */
  passesContextOn?: boolean
  /** The most links that the SDK keeps on a span. */
  linkLimit?: number
  /** The tracer provider, if there is one, that reads nothing of a span's attributes and links before its end. */
  samplesByIdsAlone?: object
  /** Awaited as a client's `disconnect()` ends. Never rejects. */
  afterDisconnect?: () => Promise<void>
}

const KEY = Symbol.for('kafka-otel.process-settings')

export const processSettings: ProcessSettings = ((globalThis as { [KEY]?: ProcessSettings })[KEY] ??= {})
