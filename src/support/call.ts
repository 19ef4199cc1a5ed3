export type Method = (this: unknown, ...args: never[]) => unknown

/** A call into the client or the application, about to be made. */
export interface Call {
  method: Method
  self: unknown
  args: readonly unknown[]
}

export function invoke({ method, self, args }: Call): unknown {
  return Reflect.apply(method, self, args)
}
