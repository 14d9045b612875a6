import { bboxOfPoints, type Polygonal, polygonsOf } from '../../../engine/geo/geometry.js'
import { boundsOf, type Grid } from '../../../engine/geo/grid.js'
import { footprintOf, toWgs84 } from '../../../engine/geo/reproject.js'
import { unreadable } from '../../../errors.js'
import { bucketHref } from '../../../platform/storage/index.js'
import type { Asset, CollectionRef, StacItem } from '../../catalog/index.js'
import { areaOf, intersectionOf, unionOf } from '../geometry.js'
import { uniqueNames } from '../names.js'
import { imageFileAsset, isoTime, rasterItem } from '../stac-items.js'
import type { ByocCollection, ByocTile } from '../tables.js'
import type { TileFile } from './files.js'

export const catalogRef = ({ key, kind, id }: ByocCollection): CollectionRef => ({ key, id: `${kind}-${id}` })

/** The files that the bands are in. A collection that was read just before its first tile has none yet. */
export const usedFiles = ({ bands }: ByocCollection, { files }: ByocTile): TileFile[] =>
  (files ?? []).filter((file) => bands.length === 0 || bands.some(({ source }) => source === file.source))

/** The union and the intersection of the extents of a tile's files. */
export function extentsOf(files: readonly TileFile[]): { whole: Grid; common: Grid } {
  const [first, ...others] = files.toSorted((a, b) => b.grid.width - a.grid.width)
  if (!first) throw unreadable('The tile has no files.')
  const otherCrs = others.find(({ grid }) => grid.crs !== first.grid.crs)
  if (otherCrs) {
    throw unreadable(
      `${otherCrs.key} is in ${otherCrs.grid.crs} and ${first.key} in ${first.grid.crs}. Give them one CRS with gdalwarp -t_srs.`,
    )
  }
  const grids = [first.grid, ...others.map(({ grid }) => grid)] as const
  const common = intersectionOf(grids)
  if (!common)
    throw unreadable(`The files of the tile (${files.map(({ key }) => key).join(', ')}) do not overlap.`)
  return { whole: unionOf(grids), common }
}

/** The catalog item of an ingested tile. Throws if the tile has no valid footprint. */
export function itemOf(collection: ByocCollection, tile: ByocTile): StacItem {
  const files = usedFiles(collection, tile)
  const { whole, common } = extentsOf(files)
  const uneven = String(boundsOf(whole)) !== String(boundsOf(common))
  const cover = tile.cover ?? (uneven ? { crs: common.crs, geometry: areaOf(common) } : undefined)
  const footprint = tile.cover ? toWgs84(tile.cover.geometry, tile.cover.crs) : footprintOf(common)
  if (tile.cover && !boxesTouch(footprint, footprintOf(whole))) {
    throw unreadable(
      `The cover geometry is outside the files of ${tile.path}. Its coordinates are x, y, in WGS84 unless it has a "crs".`,
    )
  }
  return rasterItem({
    id: tile.id,
    footprint,
    grid: whole,
    time: tile.sensingTime ?? tile.created,
    undated: tile.sensingTime === null,
    properties: {
      ...tile.properties,
      created: isoTime(tile.created),
      // Makes a reingested tile a new revision of its item, and so invalidates its cached headers.
      updated: isoTime(tile.ingestionStart ?? tile.created),
      ...(cover && { 'swath:cover': cover }),
    },
    assets: assetsOf(collection, files),
  })
}

function assetsOf(collection: ByocCollection, files: readonly TileFile[]): Record<string, Asset> {
  const unique = uniqueNames()
  const entries = files.map((file) => {
    const offered = collection.bands.filter(({ source }) => source === file.source)
    const bands = file.bands.map((held, index) => {
      const band = offered.find(({ bandIndex }) => bandIndex === index + 1)
      const { name, commonName, aliases } = band ?? {}
      return { ...held, name, commonName, aliases, nodata: band?.noData ?? collection.noData ?? held.nodata }
    })
    const key = unique((bands.length === 1 && bands[0]?.name) || file.source)
    return [key, imageFileAsset(bucketHref(collection.s3Bucket, file.key), file, bands)]
  })
  return Object.fromEntries(entries)
}

/** Whether the boxes around any of their parts touch. */
function boxesTouch(a: Polygonal, b: Polygonal): boolean {
  const boxesOf = (area: Polygonal) => polygonsOf(area).map(([outer = []]) => bboxOfPoints(outer))
  const others = boxesOf(b)
  return boxesOf(a).some(([west, south, east, north]) =>
    others.some(
      ([left, bottom, right, top]) => west <= right && left <= east && south <= top && bottom <= north,
    ),
  )
}
