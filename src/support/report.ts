import { diag } from '@opentelemetry/api'

/** Where every failure of a tracer, meter, propagator or hook ends up, instead of in the application. */
export function reportFailure(what: string, error: unknown): void {
  try {
    diag.error(`kafka-otel: ${what} failed`, error)
  } catch {
    // The diag logger is telemetry too, and there is nowhere left to report.
  }
}
