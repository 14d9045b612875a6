import type { StoredFile } from '../../files.js'
import type { Georeference } from '../georeference.js'
import { HeaderSource } from '../header-source.js'
import { type ImageHeader, MAX_FAST_TOP_LEVEL_SIDE } from '../image-reader.js'
import { type Directory, readDirectories } from './directory.js'
import { crsOf } from './geokeys-crs.js'
import { controlPointsOf, geoKeysOf, transformOf } from './georeference.js'
import { imageOf, rowBytesOf, type TiffImage } from './image.js'
import { metadataOf } from './metadata.js'
import { sampledOverviews } from './sampled-overviews.js'

/** Up to these sizes, the layout of a file makes little difference. */
const MAX_FAST_STRIP_SIDE = 512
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

export async function readTiffHeader(file: StoredFile): Promise<TiffHeader> {
  const source = await HeaderSource.open(file)
  const { first, others, littleEndian } = await readDirectories(source)
  const parse = (tags: Directory) => imageOf(tags, littleEndian, source)
  const full = parse(first)
  const masks = others.filter(isMask).map(parse)
  const overviews = others.filter((tags) => !isMask(tags)).map(parse)

  const levelOf = (image: TiffImage): TiffLevel => ({
    image,
    mask: masks.find(({ width, height }) => width === image.width && height === image.height),
  })
  const sizeOf = ({ image: { width, height } }: TiffLevel) => ({ width, height })
  const top = levelOf(full)
  const coarser = overviews
    .filter((image) => image.bandCount === full.bandCount && image.dataType === full.dataType)
    .filter((image) => image.width <= full.width && image.height <= full.height)
    .sort((a, b) => b.width * b.height - a.width * a.height)
    .map(levelOf)
    // An overview without the mask would show what the mask hides.
    .filter((level) => level.mask || !top.mask)

  const georeference = georeferenceOf(first)
  const maySample = georeference.controlPoints && coarser.length === 0 && !top.mask
  const sampled = maySample ? sampledOverviews(full) : []
  const lower = [...coarser, ...sampled.map((image) => ({ image }))]

  const { bands, items } = metadataOf(first, full)
  return {
    version: source.version,
    sizes: [sizeOf(top), ...lower.map(sizeOf)],
    georeference,
    overviewsAreSampled: sampled.length > 0,
    images: [top, ...lower],
    bands,
    hasMask: Boolean(top.mask),
    fill: bands[0]?.nodata ?? 0,
    sampleType: full.stored,
    tags: items,
    slowBecause: findSlowLayout(full, coarser.at(-1)?.image),
    byteLength: [full, ...overviews, ...sampled, ...masks].reduce(
      (sum, image) => sum + 1024 + 16 * image.offsets.length,
      64 * bands.length + (first.GdalMetadata?.length ?? 0) + 16 * (first.ModelTiepoint?.length ?? 0),
    ),
  }
}

export function georeferenceOf(tags: Directory): Georeference {
  const keys = geoKeysOf(tags)
  const controlPoints = controlPointsOf(tags, keys)
  return { transform: transformOf(tags, keys), parseCrs: () => crsOf(keys), controlPoints }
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
