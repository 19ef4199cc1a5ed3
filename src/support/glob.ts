export function isGlob(text: string): boolean {
  return /[*?]/.test(text)
}

/** `*` stands for any run of characters and `?` for one. */
export function globMatcher(globs: readonly string[]): (name: string) => boolean {
  const sources = globs.map((glob) =>
    glob
      .replace(/[\\^$.+()[\]{}|]/g, '\\$&')
      .replace(/\*+/g, '.*')
      .replaceAll('?', '.'),
  )
  const pattern = new RegExp(`^(?:${sources.join('|')})$`, 's')
  return (name) => pattern.test(name)
}
