const TOPIC_GLOB = /^[\w.*?-]+$/

export function isTopicGlob(text: string): boolean {
  return TOPIC_GLOB.test(text)
}

/** `*` stands for any run of characters and `?` for one. The globs must have passed `isTopicGlob`. */
export function topicMatcher(globs: readonly string[]): (topic: string) => boolean {
  const sources = globs.map((glob) => glob.replaceAll('.', '\\.').replace(/\*+/g, '.*').replaceAll('?', '.'))
  const pattern = new RegExp(`^(?:${sources.join('|')})$`)
  return (topic) => pattern.test(topic)
}
