// Chooses among the copies of a band that an item has at several resolutions.
import { isTransient } from '../../errors.js'
import type { Grid } from '../geo/grid.js'
import type { OpenRaster } from '../raster/raster.js'
import { align } from '../raster/warp/alignment.js'
import type { ItemBand } from './item-bands.js'

/**
 * The coarsest copy that is as fine as the grid, or else the finest. `copies` start with the finest that the item
 * knows of, but the files' headers decide. A copy that cannot be opened is an error only if it may be needed.
 */
export async function chooseResolution<Band extends ItemBand>(
  copies: readonly Band[],
  grid: Grid,
  open: OpenRaster,
): Promise<Band> {
  if (copies.length === 1) return copies[0]!
  const opened = await Promise.allSettled(copies.map(({ ref }) => open(ref)))
  const readable = opened.flatMap((result, i) => {
    if (result.status === 'rejected') return []
    const detail = Math.min(...align(result.value.levels[0], grid).ratio)
    return { band: copies[i]!, detail, enough: detail >= 0.99 }
  })
  const enough = readable.filter((copy) => copy.enough).sort((a, b) => a.detail - b.detail)
  const chosen = enough[0] ?? readable.sort((a, b) => b.detail - a.detail)[0]
  for (const [i, result] of opened.entries()) {
    if (result.status === 'fulfilled') continue
    const [own, used] = [copies[i]!.resolution, chosen?.band.resolution]
    const needed = own && used ? own < used && !chosen?.enough : i === 0
    if (!chosen || needed || isTransient(result.reason)) throw result.reason
  }
  return chosen!.band
}
