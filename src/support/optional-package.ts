/**
 * Loads packages that the application has to install itself.
 * `load` holds the `require` calls, with literal names, so that bundlers can follow them.
 */
export function loadOptional<T>(entry: string, packages: string, load: () => T): T {
  try {
    return load()
  } catch (cause) {
    if ((cause as { code?: unknown }).code !== 'MODULE_NOT_FOUND') throw cause
    throw new Error(`${entry} needs a package that is not installed. Run: npm install ${packages}`, { cause })
  }
}

/** An ES module bundle has no `require`. There the module is undefined before Node 20.16. */
export function loadBuiltin<T>(name: string, load: () => T): T | undefined {
  try {
    return load()
  } catch {
    return globalThis.process?.getBuiltinModule?.(name) as T | undefined
  }
}
