import pMap from 'p-map'
import { conflict } from '../../../errors.js'
import type { Store } from '../../../platform/storage/index.js'
import { hrefOf, rootOf } from '../outputs/paths.js'
import type { ListedTile, Plan } from './plan.js'

const TILES_AT_ONCE = 25
/** The report files that a job writes beside its results. */
const REPORT = /\/(request(-[^/]+)?\.json|featureManifest-[^/]+\.gpkg)$/

/** Returns a function that applies `overwrite` and `skipExisting`: it marks the tiles to skip, or throws. */
export async function markExisting(store: Store, { output, template }: Plan) {
  const unchanged = async (tiles: ListedTile[]) => tiles
  if (output.type !== 'files' || (output.overwrite && !output.skipExisting)) return unchanged
  if (await isEmpty(store, rootOf(template))) return unchanged
  const { files, overwrite, skipExisting } = output

  async function mark(tile: ListedTile): Promise<ListedTile> {
    if (!tile.frame) return tile
    const hrefs = files.map((file) => hrefOf(template, tile, file))
    const found = await Promise.all(hrefs.map((href) => store.stat(href)))
    if (skipExisting && found.every(Boolean)) return { ...tile, skip: true }
    if (overwrite || !found.some(Boolean)) return tile
    throw conflict(
      `${hrefs[found.findIndex(Boolean)]} exists. Set overwrite, or skipExisting for tiles that are complete.`,
    )
  }
  return (tiles: ListedTile[]) => pMap(tiles, mark, { concurrency: TILES_AT_ONCE })
}

async function isEmpty(store: Store, folder: string): Promise<boolean> {
  for await (const { href } of store.list(folder, { shallow: true })) if (!REPORT.test(href)) return false
  return true
}
