import type { StoredFile } from '../../files.js'
import { scale } from '../../geo/affine.js'
import type { Crs } from '../../geo/crs.js'
import type { Grid } from '../../geo/grid.js'
import { type Georeference, placeImage } from '../georeference.js'
import { HeaderSource } from '../header-source.js'
import type { ImageHeader } from '../image-file.js'
import { type Directory, readDirectories } from './directory.js'
import { crsOf } from './geokeys-crs.js'
import { geoKeysOf, transformOf } from './georeference.js'
import { imageOf, rowBytesOf, type TiffImage } from './image.js'
import { metadataOf } from './metadata.js'

/** Up to these sizes, the layout of a file makes little difference. */
const MAX_FAST_STRIP_SIDE = 512
const MAX_FAST_TOP_LEVEL_SIDE = 1024
const MAX_FAST_BLOCK_BYTES = 64 * 1024 * 1024

interface TiffLevel {
  image: TiffImage
  mask?: TiffImage
}

export interface TiffHeader extends ImageHeader {
  /** One for each level. */
  images: TiffLevel[]
  /** The value of a block that was never written. */
  fill: number
}

const isMask = (tags: Directory): boolean => Boolean((tags.NewSubfileType?.[0] ?? 0) & 4)

export async function readTiffHeader(file: StoredFile, fallbackCrs?: Crs): Promise<TiffHeader> {
  const source = await HeaderSource.open(file)
  const { first, others, littleEndian } = await readDirectories(source)
  const parse = (tags: Directory) => imageOf(tags, littleEndian, source)
  const full = parse(first)
  const { crs, transform } = placeImage(file.href, georeferenceOf(first), fallbackCrs)
  const masks = others.filter(isMask).map(parse)
  const overviews = others.filter((tags) => !isMask(tags)).map(parse)

  const levelOf = (image: TiffImage): TiffLevel => ({
    image,
    mask: masks.find(({ width, height }) => width === image.width && height === image.height),
  })
  const gridOf = ({ image: { width, height } }: TiffLevel): Grid => ({
    crs,
    width,
    height,
    transform: scale(transform, full.width / width, full.height / height),
  })
  const top = levelOf(full)
  const coarser = overviews
    .filter((image) => image.bandCount === full.bandCount && image.dataType === full.dataType)
    .filter((image) => image.width <= full.width && image.height <= full.height)
    .sort((a, b) => b.width * b.height - a.width * a.height)
    .map(levelOf)
    // An overview without the mask would show what the mask hides.
    .filter((level) => level.mask || !top.mask)

  // GDAL's order: a mask overrides the no-data value, which overrides an alpha band.
  const { bands, items } = metadataOf(first, full)
  const nodata = bands[0]?.nodata
  const usesAlpha =
    full.alpha &&
    !top.mask &&
    nodata === undefined &&
    [2, 4].includes(full.bandCount) &&
    /^uint(8|16)$/.test(full.dataType)
  return {
    version: source.version,
    levels: [gridOf(top), ...coarser.map(gridOf)],
    images: [top, ...coarser],
    bands: top.mask ? bands.map((band) => ({ ...band, nodata: undefined })) : bands,
    alphaBand: usesAlpha ? full.bandCount - 1 : undefined,
    fill: nodata ?? 0,
    sampleType: full.stored,
    tags: items,
    slowBecause: findSlowLayout(full, coarser.at(-1)?.image),
    byteLength: [full, ...overviews, ...masks].reduce(
      (sum, image) => sum + 1024 + 16 * image.offsets.length,
      64 * bands.length + (first.GdalMetadata?.length ?? 0),
    ),
  }
}

export function georeferenceOf(tags: Directory): Georeference {
  const keys = geoKeysOf(tags)
  const hasControlPoints = (tags.ModelTiepoint?.length ?? 0) > 6
  return { transform: transformOf(tags, keys), parseCrs: () => crsOf(keys), hasControlPoints }
}

function findSlowLayout(full: TiffImage, coarsest: TiffImage | undefined): string[] {
  const top = coarsest ?? full
  return [
    !full.tiled && Math.max(full.width, full.height) > MAX_FAST_STRIP_SIDE && 'is stored in strips',
    rowBytesOf(full) * full.chunkHeight > MAX_FAST_BLOCK_BYTES && 'has very large blocks',
    Math.max(top.width, top.height) > Math.max(MAX_FAST_TOP_LEVEL_SIDE, top.tiled ? top.chunkWidth : 0) &&
      `has ${coarsest ? 'too few' : 'no'} overviews`,
  ].filter((reason) => reason !== false)
}
