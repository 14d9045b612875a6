// Lists the tiles of a job's input. This runs in a render thread.
import { gridOver } from '../../../engine/geo/grid.js'
import { tilesOver } from '../../../engine/tiling/cover.js'
import { tilingGrid } from '../../../engine/tiling/grids.js'
import { featureTiles, type Stores } from './feature-tiles.js'
import type { GridInput, ListedTile, Plan } from './plan.js'

export async function* listInputTiles(
  plan: Plan,
  stores: Stores,
  signal: AbortSignal,
): AsyncGenerator<ListedTile> {
  const { input } = plan
  if (input.type === 'image') yield { number: 1, name: null, frame: input.frame }
  else if (input.type === 'grid') yield* gridTiles(input)
  else yield* featureTiles(input, plan, stores, signal)
}

function* gridTiles({ id, region, resolution, bufferX, bufferY }: GridInput): Generator<ListedTile> {
  const grid = tilingGrid(id)
  const side = Math.round(grid.side / resolution)
  const [x, y] = [bufferX * resolution, bufferY * resolution]
  for (const {
    number,
    name,
    crs,
    bbox: [west, south, east, north],
  } of tilesOver(grid, region)) {
    const pixels = gridOver(
      crs,
      [west - x, south - y, east + x, north + y],
      side + 2 * bufferX,
      side + 2 * bufferY,
    )
    yield { number, name, frame: { grid: pixels } }
  }
}
