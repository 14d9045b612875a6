// A collection ordered as a basemap: the mosaic of its items, the most recent on top, cut into quads.
import { WGS84 } from '../../engine/geo/crs.js'
import { Stencil } from '../../engine/geo/rasterize.js'
import { footprintOf } from '../../engine/geo/reproject.js'
import { gridAround } from '../../engine/tools/composite.js'
import {
  type QuadGrid,
  quadId,
  quadsAcross,
  quadsMeeting,
  quadsUnder,
  worldGrid,
} from '../../engine/tools/quads.js'
import type { Tile } from '../../engine/tools/tile.js'
import type { Database } from '../../platform/database/index.js'
import type { Caller } from '../../platform/http/index.js'
import { findScenes } from '../catalog/index.js'
import { type Scene, sceneOf } from './bundles.js'
import { misfit } from './errors.js'
import { findItemType, type ItemType } from './item-types.js'
import { type BasemapPart, checkBundle, type Plan } from './parts.js'
import { MAX_QUADS, type OrderRequest, type Product } from './schemas.js'

const BASEMAP_TOOLS = ['merge', 'clip', 'reproject', 'bandmath']
const MAX_MERGED_PIXELS = 425e6
const MAX_SCENES = 1000

export async function planBasemap(
  database: Database,
  caller: Caller,
  { products, tools }: OrderRequest,
): Promise<Plan> {
  const [product, second] = products
  if (!product?.mosaic_name || second)
    throw misfit('products', 'a basemap order has one product, with a mosaic_name.')
  const { mosaic_name: mosaicName, geometry } = product
  if (!geometry === !product.quad_ids) throw misfit('products[0]', 'needs either geometry or quad_ids.')
  for (const tool of Object.keys(tools)) {
    if (!BASEMAP_TOOLS.includes(tool))
      throw misfit(`tools.${tool}`, `basemaps take only ${BASEMAP_TOOLS.join(', ')}.`)
    if (!geometry && (tool === 'merge' || tool === 'clip'))
      throw misfit(`tools.${tool}`, 'needs a geometry, not quad_ids.')
  }
  if (tools.clip?.aoi) throw misfit('tools.clip.aoi', "a basemap is clipped to its product's geometry.")

  const itemType = await findItemType(database.db, caller, mosaicName, 'products[0].mosaic_name')
  const { bundle, level, quad_size: quadSize } = itemType.profile.basemap
  checkBundle(itemType, bundle, 'products[0].mosaic_name')
  const quads = quadsOf(product, { level, quadSize })
  const common = { kind: 'basemap', mosaicName, collectionId: itemType.collection.id, geometry } as const
  const covered: BasemapPart[] = []
  for (const quad of quads) {
    const scenes = await scenesUnder(database, itemType, { ...common, grid: quad.grid }, 1)
    if (scenes.length > 0) covered.push({ ...common, quad: quadId(quad), grid: quad.grid, scenes })
  }
  const [first] = covered
  if (!first) throw misfit('products[0]', `${mosaicName} has no imagery there.`)
  if (!tools.merge) return { hints: [], parts: covered }

  const grid = gridAround(covered.map((part) => part.grid))
  const { width, height } = (tools.clip && geometry && new Stencil(geometry, WGS84, grid).window) || grid
  if (width * height >= MAX_MERGED_PIXELS) {
    const megapixels = Math.round((width * height) / 1e6)
    throw misfit(
      'tools.merge',
      `the result would have ${megapixels} megapixels. It must have fewer than ${MAX_MERGED_PIXELS / 1e6}.`,
    )
  }
  return { hints: [], parts: [{ ...first, quad: undefined, grid }] }
}

function quadsOf({ geometry, quad_ids: ids }: Product, grid: QuadGrid): Tile[] {
  if (geometry) {
    const quads = quadsMeeting(geometry, grid, MAX_QUADS)
    if (quads) return quads
    throw misfit('products[0].geometry', `covers more than the limit of ${MAX_QUADS} quads.`)
  }
  const world = quadsUnder(worldGrid(grid), grid)
  return [...new Set(ids)].map((id) => {
    const [x = 0, y = 0] = id.split('-').map(Number)
    if (Math.max(x, y) < quadsAcross(grid)) return world.at(x, y)
    throw misfit(
      'products[0].quad_ids',
      `${id} is outside the basemap, which is ${quadsAcross(grid)} quads across.`,
    )
  })
}

/** The most recent last. */
export async function scenesUnder(
  database: Database,
  itemType: ItemType,
  part: BasemapPart,
  limit = MAX_SCENES + 1,
): Promise<Scene[]> {
  const found = await findScenes(database, itemType.collection, { intersects: footprintOf(part.grid), limit })
  if (found.length > MAX_SCENES)
    throw misfit('products[0]', `more than the limit of ${MAX_SCENES} items lie under one quad or merge.`)
  const { bundle } = itemType.profile.basemap
  return found.toReversed().map((item) => {
    const scene = sceneOf(item, itemType, part.mosaicName, [bundle])
    if (scene) return scene
    throw misfit(
      'products[0].mosaic_name',
      `the item "${item.item.id}" lacks the raster assets of the bundle ${bundle}.`,
    )
  })
}
