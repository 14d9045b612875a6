import type { BatchTask } from './tables.js'

/** Iterates over all tiles of a job. `readAfter` loads the next page. */
export async function* eachTile(
  readAfter: (id: number) => PromiseLike<BatchTask[]>,
): AsyncGenerator<BatchTask> {
  for (let after: number | undefined = 0; after !== undefined; ) {
    const tiles: BatchTask[] = await readAfter(after)
    yield* tiles
    after = tiles.at(-1)?.id
  }
}
