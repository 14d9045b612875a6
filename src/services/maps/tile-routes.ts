import { z } from 'zod'
import type { Bbox } from '../../engine/geo/grid.js'
import { notFound } from '../../errors.js'
import { type Api, route, STANDARD } from '../../platform/http/index.js'
import { findScenes } from '../catalog/index.js'
import { itemOf } from '../process/index.js'
import type { Context } from './context.js'
import { boundsOf, unwrapped } from './coverage.js'
import { gridAround, MAX_ZOOM, MERCATOR_LATITUDE, TILE_SIDE, tileGrid, WEB_MERCATOR } from './grids.js'
import { layerIn } from './instances.js'
import { tileUrls } from './links.js'
import { ViewSchema, Whole } from './parameters.js'
import { PICTURE_TYPES, type PictureType, pictureOf } from './pictures.js'

const TILE_PATH = /^(\d{1,2})\/(\d{1,8})\/(\d{1,8})(@2x)?(?:\.(png|jpe?g|webp|tiff?))?$/

function parseTile(path: string) {
  const [, z, x, y, double, extension = 'png'] = TILE_PATH.exec(path) ?? []
  const tile = { z: Number(z), x: Number(x), y: Number(y) }
  const grid = z && tileGrid(WEB_MERCATOR, tile, double ? 2 * TILE_SIDE : TILE_SIDE)
  if (!grid) {
    throw notFound(
      `There is no tile ${path}. Zoom runs to ${MAX_ZOOM}, x and y to 2^zoom - 1, and formats are png, jpg, webp and tif.`,
    )
  }
  return { grid, type: `image/${extension.replace('jpg', 'jpeg').replace(/tif$/, 'tiff')}` as PictureType }
}

function placementOf(bbox: Bbox) {
  const [west, south, east, north] = unwrapped(bbox)
  const shown = (latitude: number) => Math.max(-MERCATOR_LATITUDE, Math.min(latitude, MERCATOR_LATITUDE))
  const zoom = Math.min(Math.floor(Math.log2(360 / Math.max(east - west, north - south))) + 1, MAX_ZOOM)
  return {
    bounds: [west, shown(south), east, shown(north)],
    center: [(west + east) / 2, shown((south + north) / 2), zoom],
  }
}

const ThumbnailQuery = z.object({
  layer: z.string().optional().describe("By default, the first that suits the item's bands"),
  size: Whole.pipe(z.number().min(16).max(1024)).default(256).describe('Of the longer side, in pixels'),
})

export function tilesApi({ database, instances, readyMade, painter }: Context): Api {
  const routes = [
    route({
      method: 'GET',
      path: '/tiles/{instance}/{layer}/{z}/{x}/{y}',
      summary: 'An XYZ tile in Web Mercator. `y` may end in @2x, and in .png, .jpg, .webp or .tif',
      access: 'anyone',
      query: ViewSchema,
      produces: PICTURE_TYPES,
      async handle(call) {
        const { params, query: view } = call
        const tile = parseTile(`${params.z}/${params.x}/${params.y}`)
        const instance = await instances.open(call, params.instance)
        return pictureOf(painter, call, instance, [await layerIn(instance, params.layer)], { ...tile, view })
      },
    }),
    route({
      method: 'GET',
      path: '/tiles/{instance}/{layer}/tilejson.json',
      summary: "A layer's TileJSON. Its query is passed on to the tiles",
      access: 'anyone',
      query: ViewSchema,
      async handle(call) {
        const { root, params, search } = call
        const layer = await layerIn(await instances.open(call, params.instance), params.layer)
        return {
          tilejson: '3.0.0',
          name: layer.title,
          description: layer.description,
          tiles: [tileUrls(root, params.instance, layer.id, search.size > 0 ? `?${search}` : '').xyz],
          minzoom: 0,
          maxzoom: MAX_ZOOM,
          ...placementOf(await boundsOf(database, layer.collection)),
        }
      },
    }),
    route({
      method: 'GET',
      path: '/thumbnails/{instance}/{item}',
      summary: 'A small picture of an item',
      access: 'anyone',
      query: ThumbnailQuery,
      produces: ['image/png'],
      async handle(call) {
        const { params, query } = call
        const instance = await instances.open(call, params.instance)
        const { collection } = instance
        const [scene] = instance.open
          ? await findScenes(database, collection, { ids: [params.item], limit: 1 })
          : []
        if (!scene) throw notFound(`There is no item "${params.item}".`)
        const item = itemOf(scene)
        const layer = query.layer
          ? await layerIn(instance, query.layer)
          : readyMade.ofItem(collection, item)[0]
        if (!layer) throw notFound(`The item "${item.id}" has no GeoTIFF or Zarr asset to draw.`)
        const view = { item: item.id, downsampling: 'BILINEAR' } as const
        const grid = gridAround(item, query.size)
        return pictureOf(painter, call, instance, [layer], { grid, view, type: 'image/png' })
      },
    }),
  ]
  return { name: 'Map tiles', prefixes: ['/ogc'], dialect: STANDARD, routes }
}
