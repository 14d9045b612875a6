import { conflict } from '../../errors.js'
import type { Store } from '../../platform/storage/index.js'
import { hrefOf, rootOf } from './paths.js'
import type { ListedTile, Plan } from './plan.js'

const TILES_AT_ONCE = 25
/** What a job itself leaves beside its results. */
const REPORT = /\/(request(-[^/]+)?\.json|featureManifest-[^/]+\.gpkg)$/

/** Gives what applies `overwrite` and `skipExisting` to tiles: it marks those to skip, or throws. */
export async function markExisting(store: Store, { output, template }: Plan) {
  const unchanged = async (tiles: ListedTile[]) => tiles
  if (output.type !== 'files' || (output.overwrite && !output.skipExisting)) return unchanged
  if (await isEmpty(store, rootOf(template))) return unchanged
  const { files, overwrite, skipExisting } = output

  async function mark(tile: ListedTile): Promise<ListedTile> {
    const hrefs = files.map((file) => hrefOf(template, tile, file))
    const found = await Promise.all(hrefs.map((href) => store.stat(href)))
    if (skipExisting && found.every(Boolean)) return { ...tile, skip: true }
    if (overwrite || !found.some(Boolean)) return tile
    throw conflict(
      `${hrefs[found.findIndex(Boolean)]} exists. Set overwrite, or skipExisting for tiles that are complete.`,
    )
  }
  return async (tiles: ListedTile[]) => {
    const marked: ListedTile[] = []
    for (let start = 0; start < tiles.length; start += TILES_AT_ONCE) {
      marked.push(...(await Promise.all(tiles.slice(start, start + TILES_AT_ONCE).map(mark))))
    }
    return marked
  }
}

async function isEmpty(store: Store, folder: string): Promise<boolean> {
  for await (const { href } of store.list(folder, { shallow: true })) if (!REPORT.test(href)) return false
  return true
}
