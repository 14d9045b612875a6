import { promisify } from 'node:util'
import { deflate } from 'node:zlib'
import type { ByteSink } from '../../files.js'
import { type Block, rechunker } from '../../raster/blocks.js'
import { bytesOf, isFloat, type Samples } from '../../raster/samples.js'
import type { EncodeOptions, Encoder, ImageLayout } from '../encoder.js'
import { Spool, type Spooled } from '../spool.js'
import { type Field, packDirectories } from './directory.js'
import { describingFields, imageFields, maskFields, maskLayoutOf, type TileStorage } from './fields.js'
import { lzw } from './lzw.js'
import { downsample2x } from './overview.js'

/** Tiles being compressed on other threads while this one makes the next. */
const TILES_IN_FLIGHT = 4
/** Differenced imagery gains about 1% from higher levels, at twice the time. */
const LEVEL = 2
const MAX_CLASSIC_BYTES = 2 ** 32 - 2 ** 26

/** Tells GDAL that the file is cloud-optimized. */
const STRUCTURE = 'LAYOUT=IFDS_BEFORE_DATA\nBLOCK_ORDER=ROW_MAJOR\nKNOWN_INCOMPATIBLE_EDITION=NO\n '
const PREAMBLE = `GDAL_STRUCTURAL_METADATA_SIZE=${String(STRUCTURE.length).padStart(6, '0')} bytes\n${STRUCTURE}`

interface Level {
  width: number
  height: number
  /** False for a reduction that is only a step towards a coarser one. */
  kept: boolean
  completeTiles: ReturnType<typeof rechunker>
  tiles: Spooled[]
}

/** A tiled, compressed GeoTIFF. Its directories come first and list every tile, so tiles are spooled until the end. */
export class TiffEncoder implements Encoder {
  readonly #layout: ImageLayout
  readonly #sink: ByteSink
  readonly #description: Field[]
  readonly #storage: TileStorage
  readonly #resampling: 'average' | 'nearest'
  readonly #levels: Level[]
  /** Empty unless the layout has a mask. */
  readonly #maskLevels: Level[]
  readonly #spool = new Spool()
  readonly #compressing: Promise<void>[] = []

  constructor(layout: ImageLayout, sink: ByteSink, options: EncodeOptions) {
    const { width, height } = layout.grid
    this.#layout = layout
    this.#sink = sink
    this.#description = describingFields(layout)
    const tileSize = Math.min(options.tileSize ?? 256, 16 * Math.ceil(Math.max(width, height) / 16))
    // The predictor for floats is left out: tifffile, which sentinelhub-py reads with, needs a plug-in for it.
    const predictor = options.predictor !== false && !isFloat(layout.dataType)
    this.#storage = { tileSize, predictor, compression: options.compression ?? 'deflate' }
    this.#resampling = options.overviewResampling ?? 'average'
    this.#levels = levelsOf(layout, tileSize, options)
    this.#maskLevels = layout.hasMask ? levelsOf(maskLayoutOf(layout), tileSize, options) : []
  }

  async write(block: Block): Promise<void> {
    await this.#add(this.#levels, 0, block)
    if (!this.#layout.hasMask) return
    const { window, mask = new Uint8Array(window.width * window.height).fill(1) } = block
    await this.#add(this.#maskLevels, 0, { window, samples: mask })
  }

  async end(): Promise<void> {
    await Promise.all(this.#compressing)
    const levels = this.#levels
      .flatMap((level, depth) => [level, ...this.#maskLevels.slice(depth, depth + 1)])
      .filter(({ kept }) => kept)
    // The coarsest first, in the order that a viewer reads them.
    const tiles = levels.toReversed().flatMap((level) => level.tiles)
    const big = tiles.reduce((sum, { length }) => sum + length, 0) > MAX_CLASSIC_BYTES
    const offsets = new Map<Spooled, number>()
    let position = this.#header(levels, offsets, big).length
    for (const tile of tiles) {
      offsets.set(tile, position)
      position += tile.length
    }
    await this.#sink(this.#header(levels, offsets, big))
    for (const tile of tiles) await this.#sink(tile.read())
    this.#spool.close()
  }

  async abort(): Promise<void> {
    await Promise.allSettled(this.#compressing)
    this.#spool.close()
  }

  #header(levels: Level[], offsets: Map<Spooled, number>, big: boolean): Buffer {
    const directories = levels.map((level, i) => {
      const { width, height, tiles } = level
      const stored = {
        ...this.#storage,
        width,
        height,
        overview: level !== this.#levels[0] && level !== this.#maskLevels[0],
        offsets: tiles.map((tile) => offsets.get(tile) ?? 0),
        byteCounts: tiles.map(({ length }) => length),
      }
      if (this.#maskLevels.includes(level)) return maskFields(this.#layout, stored, big)
      return [...imageFields(this.#layout, stored, big), ...(i === 0 ? this.#description : [])]
    })
    return packDirectories(directories, PREAMBLE, big)
  }

  async #add(levels: Level[], depth: number, block: Block): Promise<void> {
    const level = levels[depth]!
    const isMask = levels === this.#maskLevels
    const layout = isMask ? maskLayoutOf(this.#layout) : this.#layout
    const { tileSize, predictor } = this.#storage
    for (const { index, chunk, inside } of level.completeTiles(block)) {
      if (levels[depth + 1])
        await this.#add(
          levels,
          depth + 1,
          downsample2x(chunk, inside, layout, isMask ? 'nearest' : this.#resampling),
        )
      if (!level.kept) continue
      if (predictor && !isMask) difference(chunk.samples, tileSize * layout.bands, layout.bands)
      await this.#compress(level, index, isMask ? packBits(chunk.samples) : bytesOf(chunk.samples))
    }
  }

  async #compress(level: Level, index: number, bytes: Uint8Array): Promise<void> {
    if (this.#storage.compression === 'lzw') {
      level.tiles[index] = this.#spool.keep(lzw(bytes))
      return
    }
    const deflating = promisify(deflate)(bytes, { level: LEVEL, chunkSize: bytes.length + 1024 })
    const done = deflating.then((deflated) => {
      level.tiles[index] = this.#spool.keep(deflated)
    })
    // An error is thrown later, when this tile is awaited.
    done.catch(() => {})
    if (this.#compressing.push(done) > TILES_IN_FLIGHT) await this.#compressing.shift()
  }
}

function levelsOf({ grid, bands, dataType }: ImageLayout, tileSize: number, options: EncodeOptions): Level[] {
  const { overviewLevels: wanted, overviewMinSize: minSize = tileSize } = options
  const levels: Level[] = []
  for (let factor = 1; ; factor *= 2) {
    const size = { width: Math.ceil(grid.width / factor), height: Math.ceil(grid.height / factor) }
    const kept = factor === 1 || (wanted?.includes(factor) ?? true)
    const completeTiles = rechunker({ ...size, bands, dataType }, tileSize, tileSize)
    levels.push({ ...size, kept, completeTiles, tiles: [] })
    const side = Math.max(size.width, size.height)
    if (side === 1 || (wanted ? factor >= Math.max(...wanted) : side <= minSize)) return levels
  }
}

/** A tile's rows are multiples of 16 pixels, so none needs padding. */
function packBits(mask: Samples): Uint8Array {
  const bytes = new Uint8Array(mask.length / 8)
  for (let i = 0; i < mask.length; i++) if (mask[i]) bytes[i >> 3]! |= 0x80 >> (i & 7)
  return bytes
}

function difference(samples: Samples, rowLength: number, bands: number): void {
  for (let start = 0; start < samples.length; start += rowLength) {
    for (let i = start + rowLength - 1; i >= start + bands; i--) samples[i]! -= samples[i - bands]!
  }
}
