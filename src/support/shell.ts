// Commands that are printed for people to run. Whatever a name holds, it stays one word.
const INVISIBLE = /[\p{Cc}\p{Cf}\u2028\u2029]/u

export function shellWord(text: string): string {
  if (/^[\w@%+:,./-][\w@%+=:,./-]*$/.test(text)) return text
  if (!INVISIBLE.test(text)) return `'${text.replaceAll("'", "'\\''")}'`
  const escaped = (character: string): string => Buffer.from(character).toString('hex').replace(/../g, '\\x$&')
  return `$'${text.replace(/[^\w .-]/gu, escaped)}'`
}

/** A value that starts with a dash would pass for another flag. */
export function flag(name: string, value: string): string {
  return value.startsWith('-') ? shellWord(`${name}=${value}`) : `${name} ${shellWord(value)}`
}
