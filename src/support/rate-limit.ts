/** Gives a function that is true for the first `most` calls in each period. */
export function rateLimit(most: number, periodMs: number): () => boolean {
  let [since, calls] = [-Infinity, 0]
  return () => {
    const now = Date.now()
    if (Math.abs(now - since) >= periodMs) [since, calls] = [now, 0]
    return ++calls <= most
  }
}
