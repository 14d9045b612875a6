import { messageOf, unreadable } from '../../../errors.js'
import type { StoredFile } from '../../files.js'
import { scale } from '../../geo/affine.js'
import type { Crs } from '../../geo/crs.js'
import type { Grid } from '../../geo/grid.js'
import type { RasterBand } from '../raster.js'
import { type Directory, readDirectories } from './directory.js'
import { crsOf } from './geokeys-crs.js'
import { geoKeysOf, transformOf } from './georeference.js'
import { imageOf, type TiffImage } from './image.js'
import { metadataOf } from './metadata.js'
import { HeaderSource } from './source.js'

export interface TiffLevel {
  grid: Grid
  image: TiffImage
  mask?: TiffImage
}

/** All that is known of a GeoTIFF without reading a pixel. Plain data, so that callers can share it. */
export interface TiffHeader {
  size: number
  version: string
  levels: [TiffLevel, ...TiffLevel[]]
  bands: RasterBand[]
  /** The band that hides the others where it is 0. */
  alphaBand?: number
  /** What a block that was never written holds. */
  fill: number
  /** GDAL's metadata items, such as an acquisition date. */
  items: Map<string, string>
  byteLength: number
}

const isMask = (tags: Directory): boolean => Boolean((tags.NewSubfileType?.[0] ?? 0) & 4)

/** `fallbackCrs` places a file that names no CRS, or none that we can use. */
export async function readTiffHeader(file: StoredFile, fallbackCrs?: Crs): Promise<TiffHeader> {
  const source = await HeaderSource.open(file)
  const { first, others, littleEndian } = await readDirectories(source)
  const parse = (tags: Directory) => imageOf(tags, littleEndian, source)
  const full = parse(first)
  const { crs, transform } = placementOf(first, file.href, fallbackCrs)
  const masks = others.filter(isMask).map(parse)
  const overviews = others.filter((tags) => !isMask(tags)).map(parse)

  const levelOf = (image: TiffImage): TiffLevel => {
    const { width, height } = image
    return {
      grid: { crs, width, height, transform: scale(transform, full.width / width, full.height / height) },
      image,
      mask: masks.find((mask) => mask.width === width && mask.height === height),
    }
  }
  const top = levelOf(full)
  const coarser = overviews
    .filter((image) => image.bandCount === full.bandCount && image.dataType === full.dataType)
    .filter((image) => image.width <= full.width && image.height <= full.height)
    .sort((a, b) => b.width * b.height - a.width * a.height)
    .map(levelOf)
    // An overview without the mask would show what the mask hides.
    .filter((level) => level.mask || !top.mask)

  // GDAL's order: a mask outranks the no-data value, which outranks an alpha band.
  const { bands, items } = metadataOf(first, full)
  const nodata = bands[0]?.nodata
  const usesAlpha =
    full.alpha &&
    !top.mask &&
    nodata === undefined &&
    [2, 4].includes(full.bandCount) &&
    /^uint(8|16)$/.test(full.dataType)
  return {
    size: source.size,
    version: source.version,
    levels: [top, ...coarser],
    bands: top.mask ? bands.map((band) => ({ ...band, nodata: undefined })) : bands,
    alphaBand: usesAlpha ? full.bandCount - 1 : undefined,
    fill: nodata ?? 0,
    items,
    byteLength: [full, ...overviews, ...masks].reduce(
      (sum, image) => sum + 1024 + 16 * image.offsets.length,
      64 * bands.length + (first.GdalMetadata?.length ?? 0),
    ),
  }
}

function placementOf(tags: Directory, href: string, fallbackCrs: Crs | undefined) {
  const keys = geoKeysOf(tags)
  const transform = transformOf(tags, keys)
  if (!transform) {
    throw unreadable(
      (tags.ModelTiepoint?.length ?? 0) > 6
        ? `${href} is georeferenced by control points only. Put it on a grid with gdalwarp -of COG.`
        : `${href} has no georeferencing. Give it some with gdal_translate -of COG -a_srs and -a_ullr.`,
    )
  }
  let crs = fallbackCrs
  let fault =
    'has no CRS, so its georeferencing is incomplete. Assign one with gdal_translate -of COG -a_srs.'
  try {
    crs = crsOf(keys) ?? crs
  } catch (error) {
    fault = `has a CRS that Swath cannot use. Reproject it with gdalwarp -of COG -t_srs. ${messageOf(error)}`
  }
  if (!crs) throw unreadable(`${href} ${fault}`)
  return { crs, transform }
}
