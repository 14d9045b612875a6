import type { Tile } from './tables.js'

/** All of a job's tiles, through a function that reads some of those after an id. */
export async function* eachTile(readAfter: (id: number) => PromiseLike<Tile[]>): AsyncGenerator<Tile> {
  for (let after: number | undefined = 0; after !== undefined; ) {
    const tiles: Tile[] = await readAfter(after)
    yield* tiles
    after = tiles.at(-1)?.id
  }
}
