import { diag } from '@opentelemetry/api'
import { shared } from './shared'

/** Where every failure of a tracer, meter, propagator or hook ends up, instead of in the application. */
export function reportFailure(what: string, error: unknown): void {
  try {
    diag.error(`kafka-otel: ${what} failed`, error)
  } catch {
    // The diag logger is telemetry too, and there is nowhere left to report.
  }
}

/** What could end a line of a log, or turn its text around. */
const INVISIBLE = /[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu
const escaped = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`

/** On the console, since `diag` is silent until the application gives it a logger. */
export function warn(message: string): void {
  try {
    console.warn(`kafka-otel: ${message.replace(INVISIBLE, escaped)}`)
  } catch (error) {
    reportFailure('printing a warning', error)
  }
}

const warned = shared('warned', () => new Set<string>())
const MAX_WARNINGS = 256

/** For a mistake that would otherwise be named at every record. `subject` tells one mistake from another. */
export function warnOnce(subject: string, message: () => string): void {
  if (warned.has(subject) || warned.size >= MAX_WARNINGS) return
  warned.add(subject)
  warn(message())
}
