import { promisify } from 'node:util'
import { deflate } from 'node:zlib'
import type { ByteSink } from '../../files.js'
import { type Block, copyBlock } from '../../raster/blocks.js'
import { allocate, bytesOf, isFloat, type Samples } from '../../raster/samples.js'
import type { EncodeOptions, Encoder, ImageLayout } from '../encoder.js'
import { Spool, type Spooled } from '../spool.js'
import { type Field, packDirectories } from './directory.js'
import { describingFields, imageFields } from './fields.js'
import { lzw } from './lzw.js'
import { halve } from './overview.js'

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
  filling: Map<number, Block & { filled: number }>
  tiles: Spooled[]
}

/** A tiled, compressed GeoTIFF. Its directories come first and list every tile, so tiles are spooled until the end. */
export class TiffEncoder implements Encoder {
  readonly #layout: ImageLayout
  readonly #sink: ByteSink
  readonly #description: Field[]
  readonly #tileSize: number
  readonly #compression: 'deflate' | 'lzw'
  readonly #predictor: boolean
  readonly #resampling: 'average' | 'nearest'
  readonly #levels: Level[]
  readonly #spool = new Spool()
  readonly #compressing: Promise<void>[] = []

  constructor(layout: ImageLayout, sink: ByteSink, options: EncodeOptions) {
    const { width, height } = layout.grid
    this.#layout = layout
    this.#sink = sink
    this.#description = describingFields(layout)
    this.#tileSize = Math.min(options.tileSize ?? 256, 16 * Math.ceil(Math.max(width, height) / 16))
    this.#compression = options.compression ?? 'deflate'
    // The predictor for floats is left out: tifffile, which sentinelhub-py reads with, needs a plug-in for it.
    this.#predictor = options.predictor !== false && !isFloat(layout.dataType)
    this.#resampling = options.overviewResampling ?? 'average'
    this.#levels = levelsOf(width, height, options.overviewLevels, options.overviewMinSize ?? this.#tileSize)
  }

  write(block: Block): Promise<void> {
    return this.#add(0, block)
  }

  async end(): Promise<void> {
    await Promise.all(this.#compressing)
    const levels = this.#levels.filter(({ kept }) => kept)
    // The coarsest first, as a viewer wants them.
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
    const directories = levels.map(({ width, height, tiles }, i) => {
      const stored = {
        width,
        height,
        overview: i > 0,
        tileSize: this.#tileSize,
        compression: this.#compression,
        predictor: this.#predictor,
        offsets: tiles.map((tile) => offsets.get(tile) ?? 0),
        byteCounts: tiles.map(({ length }) => length),
      }
      return [...imageFields(this.#layout, stored, big), ...(i === 0 ? this.#description : [])]
    })
    return packDirectories(directories, PREAMBLE, big)
  }

  async #add(depth: number, block: Block): Promise<void> {
    const level = this.#levels[depth]!
    const { bands, dataType } = this.#layout
    const { window } = block
    const side = this.#tileSize
    for (let top = window.top - (window.top % side); top < window.top + window.height; top += side) {
      for (let left = window.left - (window.left % side); left < window.left + window.width; left += side) {
        const index = (top / side) * Math.ceil(level.width / side) + left / side
        const tile = level.filling.get(index) ?? {
          window: { left, top, width: side, height: side },
          samples: allocate(dataType, side * side * bands),
          filled: 0,
        }
        level.filling.set(index, tile)
        tile.filled += copyBlock(block, tile, bands)
        const size: [number, number] = [
          Math.min(side, level.width - left),
          Math.min(side, level.height - top),
        ]
        if (tile.filled < size[0] * size[1]) continue
        level.filling.delete(index)
        if (this.#levels[depth + 1])
          await this.#add(depth + 1, halve(tile, size, this.#layout, this.#resampling))
        if (level.kept) await this.#compress(level, index, tile.samples)
      }
    }
  }

  async #compress(level: Level, index: number, samples: Samples): Promise<void> {
    if (this.#predictor) difference(samples, this.#tileSize * this.#layout.bands, this.#layout.bands)
    const bytes = bytesOf(samples)
    if (this.#compression === 'lzw') {
      level.tiles[index] = this.#spool.keep(lzw(bytes))
      return
    }
    const done = promisify(deflate)(bytes, { level: LEVEL, chunkSize: bytes.length + 1024 }).then(
      (deflated) => {
        level.tiles[index] = this.#spool.keep(deflated)
      },
    )
    // A failure surfaces when its turn comes.
    done.catch(() => {})
    if (this.#compressing.push(done) > TILES_IN_FLIGHT) await this.#compressing.shift()
  }
}

function levelsOf(
  width: number,
  height: number,
  wanted: readonly number[] | undefined,
  minSize: number,
): Level[] {
  const levels: Level[] = []
  for (let factor = 1; ; factor *= 2) {
    const size = { width: Math.ceil(width / factor), height: Math.ceil(height / factor) }
    levels.push({
      ...size,
      kept: factor === 1 || (wanted?.includes(factor) ?? true),
      filling: new Map(),
      tiles: [],
    })
    const side = Math.max(size.width, size.height)
    if (side === 1 || (wanted ? factor >= Math.max(...wanted) : side <= minSize)) return levels
  }
}

function difference(samples: Samples, rowLength: number, bands: number): void {
  for (let start = 0; start < samples.length; start += rowLength) {
    for (let i = start + rowLength - 1; i >= start + bands; i--) samples[i]! -= samples[i - bands]!
  }
}
