// What the formats have in common whose image is one file: caching, replaced files and alpha bands.
import { isDeepStrictEqual } from 'node:util'
import { unreadable } from '../../errors.js'
import type { Files, StoredFile } from '../files.js'
import type { Crs } from '../geo/crs.js'
import type { Window } from '../geo/grid.js'
import type { RasterCache, Sized } from '../raster/cache.js'
import { mergingReader, replaced, WEAK_VERSION } from '../raster/ranges.js'
import type { Plane, Raster, RasterRef } from '../raster/raster.js'
import type { Samples } from '../raster/samples.js'
import type { ImageFormat, ImageInfo } from './format.js'
import { MissingCrs } from './georeference.js'
import { crsInSidecar, readSidecar } from './sidecar.js'

/** Plain data, because callers share it through the cache. */
export interface ImageHeader extends ImageInfo, Sized {
  /** The band that hides the others where it is 0. */
  alphaBand?: number | undefined
}

export type ReadBytes = (offset: number, length: number) => Promise<Buffer>

/** The version of a file that a header describes. */
export interface ImageFile<Header> {
  href: string
  header: Header
  /** Reads that start in the same turn of the event loop are merged. */
  read: ReadBytes
  cached<T extends Sized>(key: string, load: () => Promise<T>): Promise<T>
}

/** A window of one level. The bands exist, and none is repeated. */
export interface ImagePart {
  level: number
  window: Window
  bands: readonly number[]
}

export interface ImageReader<Header extends ImageHeader> {
  /** `fallbackCrs` places a file that names no CRS, or none that we can use. */
  readHeader(file: StoredFile, fallbackCrs?: Crs): Promise<Header>
  /** A plane for each band of `part`, and a mask that is 0 where the file hides them. */
  readPart(
    file: ImageFile<Header>,
    part: ImagePart,
  ): Promise<{ planes: Samples[]; mask?: Samples | undefined }>
  bytesToRead(file: ImageFile<Header>, part: ImagePart): number | Promise<number>
}

/** The file is no longer the one whose header was cached. */
class StaleHeader extends Error {}

export function imageFileFormat<Header extends ImageHeader>(
  reader: ImageReader<Header>,
): Pick<ImageFormat, 'kind' | 'inspect' | 'open'> {
  return {
    kind: 'image',
    inspect: (files, href) => readPlacedHeader(reader.readHeader, files, files.open(href)),
    open: async (files, cache, ref) => openImage(reader, files, cache, ref),
  }
}

/** GDAL keeps a CRS that the format cannot express, such as a rotated pole, in a file beside the image. */
export async function readPlacedHeader<Header extends ImageHeader>(
  readHeader: ImageReader<Header>['readHeader'],
  files: Files,
  file: StoredFile,
  fallbackCrs?: Crs,
): Promise<Header> {
  try {
    return await readHeader(file, fallbackCrs)
  } catch (error) {
    const crs = error instanceof MissingCrs && crsInSidecar(await readSidecar(files, file.href))
    if (!crs) throw error
    return readHeader(file, crs)
  }
}

/** The header is read again for each revision. It gives the file's version, under which all items share the chunks. */
async function openImage<Header extends ImageHeader>(
  reader: ImageReader<Header>,
  files: Files,
  cache: RasterCache,
  { href, revision, crs, notAlpha }: RasterRef,
): Promise<Raster> {
  const stored = files.open(href)
  const headerKey = JSON.stringify(['header', href, revision, crs])
  const readRange = mergingReader(stored)

  async function loadFile(): Promise<ImageFile<Header>> {
    const header = await cache.get(headerKey, () => readPlacedHeader(reader.readHeader, files, stored, crs))
    const { version } = header
    const prefix = JSON.stringify([href, version, WEAK_VERSION.test(version) && revision])
    async function read(offset: number, length: number) {
      const { bytes, ...range } = await readRange(offset, length)
      if (range.version !== version) throw new StaleHeader()
      return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)
    }
    return { href, header, read, cached: (key, load) => cache.get(prefix + key, load) }
  }

  let file = await loadFile()
  const { levels, bands, alphaBand: tagged } = file.header
  const alphaBand = tagged !== undefined && notAlpha?.includes(tagged) ? undefined : tagged

  async function withCurrentFile<T>(use: (current: typeof file) => T | Promise<T>): Promise<T> {
    for (let attempt = 1; ; attempt++) {
      try {
        return await use(file)
      } catch (error) {
        if (!(error instanceof StaleHeader)) throw error
      }
      cache.delete(headerKey)
      const current = await loadFile()
      // The caller planned with the old grids and bands, so the new file must have the same.
      if (attempt > 1 || !isDeepStrictEqual(layoutOf(current.header), layoutOf(file.header)))
        throw replaced(href)
      file = current
    }
  }

  function bandsToRead(wanted: readonly number[]): number[] {
    const missing = wanted.find((band) => !bands[band])
    if (missing !== undefined) throw unreadable(`${href} has no band ${missing + 1}: it has ${bands.length}.`)
    return [...new Set(alphaBand === undefined ? wanted : [...wanted, alphaBand])]
  }

  return {
    href,
    bands,
    levels,
    async read(level, window, wanted) {
      const part = { level, window, bands: bandsToRead(wanted) }
      const { planes, mask } = await withCurrentFile((current) => reader.readPart(current, part))
      const planeOf = (band: number) => planes[part.bands.indexOf(band)]!
      const cover = alphaBand === undefined ? mask : planeOf(alphaBand)
      const shown = cover && toMask(cover)
      return wanted.map((band): Plane => {
        const values = planeOf(band)
        return shown && band !== alphaBand ? { values, mask: shown } : { values }
      })
    },
    bytesToRead: (level, window, wanted) =>
      withCurrentFile((current) =>
        reader.bytesToRead(current, { level, window, bands: bandsToRead(wanted) }),
      ),
  }
}

const layoutOf = ({ levels, bands, alphaBand }: ImageHeader) => [levels, bands, alphaBand]

function toMask(cover: Samples): Uint8Array {
  const mask = new Uint8Array(cover.length)
  for (let i = 0; i < mask.length; i++) mask[i] = cover[i] === 0 ? 0 : 1
  return mask
}
