import { sharedKey } from '../../../support/shared'
import type { TraceOptions } from '../../options'

const HANDLER_OPTIONS = sharedKey('handler-options')

/** Lets whoever starts the handler's spans know its options beforehand. */
export function withHandlerOptions<F extends object>(handler: F, options: TraceOptions): F {
  return Object.defineProperty(handler, HANDLER_OPTIONS, { value: options })
}

export function optionsOfHandler(handler: object): TraceOptions | undefined {
  const options: unknown = Reflect.get(handler, HANDLER_OPTIONS)
  // An automatic mock answers any key, with a function.
  return typeof options === 'object' ? (options as TraceOptions) : undefined
}
