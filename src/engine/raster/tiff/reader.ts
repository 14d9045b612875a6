import { isDeepStrictEqual } from 'node:util'
import { messageOf, unreadable } from '../../../errors.js'
import type { Files, StoredFile } from '../../files.js'
import type { Grid, Window } from '../../geo/grid.js'
import type { RasterCache } from '../cache.js'
import { type Cell, cellsUnder, fillChunk, MAX_CHUNK_BYTES, pasteChunk } from '../chunks.js'
import { mergingReader, type ReadRange, replaced } from '../ranges.js'
import type { Plane, Raster, RasterBand, RasterRef } from '../raster.js'
import { allocate, type Samples } from '../samples.js'
import { decodeChunk } from './decode.js'
import { readTiffHeader, type TiffHeader, type TiffLevel } from './header.js'
import { chunkIndexOf, type TiffImage } from './image.js'

/** The file is no longer the one whose header was cached. */
class StaleHeader extends Error {}

export async function openTiff(files: Files, cache: RasterCache, ref: RasterRef): Promise<Raster> {
  const file = files.open(ref.href)
  const key = JSON.stringify([ref.href, ref.revision, ref.crs])
  return new TiffRaster(file, cache, key, ref, await cache.get(key, () => readTiffHeader(file, ref.crs)))
}

const gridsOf = ({ levels: [full, ...overviews] }: TiffHeader): [Grid, ...Grid[]] => [
  full.grid,
  ...overviews.map((level) => level.grid),
]

class TiffRaster implements Raster {
  readonly href: string
  readonly bands: readonly RasterBand[]
  readonly levels: [Grid, ...Grid[]]
  readonly #cache: RasterCache
  readonly #key: string
  readonly #readRange: ReadRange
  readonly #readHeader: () => Promise<TiffHeader>
  #header: TiffHeader

  constructor(file: StoredFile, cache: RasterCache, key: string, ref: RasterRef, header: TiffHeader) {
    this.href = ref.href
    this.bands = header.bands
    this.levels = gridsOf(header)
    this.#cache = cache
    this.#key = key
    this.#readRange = mergingReader(file)
    this.#readHeader = () => readTiffHeader(file, ref.crs)
    this.#header = header
  }

  async read(level: number, window: Window, bands: readonly number[]): Promise<Plane[]> {
    for (let attempt = 1; ; attempt++) {
      try {
        return await this.#readPlanes(this.#header, level, window, bands)
      } catch (error) {
        if (!(error instanceof StaleHeader)) throw error
      }
      this.#cache.delete(this.#key)
      const header = await this.#cache.get(this.#key, this.#readHeader)
      // The caller planned by the old grids and bands, so only a file of the same shape can take over.
      const alike = isDeepStrictEqual([gridsOf(header), header.bands], [this.levels, this.bands])
      if (!alike || attempt > 1) throw replaced(this.href)
      this.#header = header
    }
  }

  async bytesToRead(level: number, window: Window, bands: readonly number[]): Promise<number> {
    const { image, mask } = this.#levelAt(this.#header, level, bands)
    const stored = (part: TiffImage, wanted: readonly number[]) =>
      chunksOf(part, window, wanted).reduce((sum, { index }) => sum + part.byteCounts[index]!, 0)
    return stored(image, withAlpha(this.#header, bands)) + (mask ? stored(mask, [0]) : 0)
  }

  #levelAt(header: TiffHeader, level: number, bands: readonly number[]): TiffLevel {
    const missing = bands.find((band) => !header.bands[band])
    if (missing !== undefined) {
      throw unreadable(`${this.href} has no band ${missing + 1}: it has ${header.bands.length}.`)
    }
    return header.levels[level]!
  }

  async #readPlanes(header: TiffHeader, level: number, window: Window, bands: readonly number[]) {
    const { image, mask } = this.#levelAt(header, level, bands)
    const { alphaBand } = header
    const [values, masks] = await Promise.all([
      this.#readImage(header, image, window, withAlpha(header, bands), header.fill),
      mask && this.#readImage(header, mask, window, [0], 0),
    ])
    const cover = alphaBand === undefined ? masks?.get(0) : values.get(alphaBand)
    const shown = cover && toMask(cover)
    return bands.map((band): Plane => {
      const plane = { values: values.get(band)! }
      return shown && band !== alphaBand ? { ...plane, mask: shown } : plane
    })
  }

  async #readImage(
    header: TiffHeader,
    image: TiffImage,
    window: Window,
    bands: readonly number[],
    fill: number,
  ) {
    const planes = new Map(
      bands.map((band) => [band, allocate(image.dataType, window.width * window.height)]),
    )
    const x = image.bandsPerChunk
    const paste = async ({ index, cell, held }: Chunk) => {
      const samples = image.byteCounts[index] ? await this.#chunk(header, image, index, cell) : undefined
      for (const band of held) {
        const plane = planes.get(band)!
        if (samples) pasteChunk(plane, window, samples, cell, { start: band % x, x, y: x * image.chunkWidth })
        else if (fill !== 0) fillChunk(plane, window, cell, fill)
      }
    }
    await Promise.all(chunksOf(image, window, bands).map(paste))
    return planes
  }

  #chunk({ version }: TiffHeader, image: TiffImage, index: number, cell: Cell): Promise<Samples> {
    const [offset, length] = [image.offsets[index]!, image.byteCounts[index]!]
    const rows = Math.min(cell.height, image.height - cell.top)
    return this.#cache.get(`${this.#key}${version} ${offset} ${image.width} ${rows}`, async () => {
      const damaged = (why: string) =>
        unreadable(
          `${this.href} is damaged: cannot decode the ${image.compression} block at byte ${offset} (${why}).`,
        )
      if (length > MAX_CHUNK_BYTES) throw damaged(`it claims ${length} bytes`)
      const range = await this.#readRange(offset, length)
      if (range.version !== version) throw new StaleHeader()
      return decodeChunk(image, range.bytes, rows).catch((error) => {
        throw damaged(messageOf(error))
      })
    })
  }
}

interface Chunk {
  index: number
  cell: Cell
  /** The wanted bands that it holds. */
  held: readonly number[]
}

function chunksOf(image: TiffImage, window: Window, bands: readonly number[]): Chunk[] {
  const distinct = [...new Set(bands)]
  const groups = image.bandsPerChunk === 1 ? distinct.map((band) => [band]) : [distinct]
  return cellsUnder(window, image.chunkWidth, image.chunkHeight).flatMap((cell) =>
    groups.map((held) => ({ index: chunkIndexOf(image, held[0]!, cell.column, cell.row), cell, held })),
  )
}

const withAlpha = ({ alphaBand }: TiffHeader, bands: readonly number[]): readonly number[] =>
  alphaBand === undefined ? bands : [...bands, alphaBand]

function toMask(cover: Samples): Uint8Array {
  const mask = new Uint8Array(cover.length)
  for (let i = 0; i < mask.length; i++) mask[i] = cover[i] === 0 ? 0 : 1
  return mask
}
