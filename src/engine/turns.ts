/** Maps a few at a time, in order. Starts no more after the first failure. */
export async function inTurns<T, R>(
  list: readonly T[],
  atOnce: number,
  work: (entry: T) => Promise<R>,
): Promise<R[]> {
  const results: R[] = []
  let next = 0
  const lane = async () => {
    try {
      for (let i = next++; i < list.length; i = next++) results[i] = await work(list[i]!)
    } finally {
      next = list.length
    }
  }
  await Promise.all(Array.from({ length: Math.min(atOnce, list.length) }, lane))
  return results
}
