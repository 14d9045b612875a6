import { isDeepStrictEqual } from 'node:util'
import { overlap, type Window } from '../../geo/grid.js'
import { pixelsOf } from '../../image/masks.js'
import { type Block, copyBlock, samplesLike } from '../../raster/blocks.js'
import { pasteChunk } from '../../raster/chunks.js'
import { allocate } from '../../raster/samples.js'
import { type ImageFileFormat, imageFileFormat } from '../image-file.js'
import type { ImageFile, ImagePart } from '../image-reader.js'
import { type Codestream, reduce, type Tile, tilesUnder } from './codestream.js'
import { decodeTile } from './decode.js'
import { Unsupported, withFileName } from './errors.js'
import { type Jpeg2000Header, readJpeg2000Header } from './header.js'
import { type Region, withinRegion } from './region.js'
import { TileIndex } from './tile-index.js'
import { readTile, shareOf, type TileData } from './tile-packets.js'

type Jpeg2000File = ImageFile<Jpeg2000Header>

const COLOUR_COMPONENTS = [0, 1, 2]
/** Of a tile's pixels. For more, decoding only a part saves too little. */
const MAX_PART_SHARE = 0.5

export const jpeg2000: ImageFileFormat = {
  id: 'jpeg2000',
  name: 'JPEG 2000',
  mediaType: 'image/jp2',
  mediaTypes: /^image\/(jp2|jpx|jpeg2000)/i,
  extensions: ['jp2', 'jpx', 'jpf'],
  // A tile takes about 30 times as long to decode as one of a COG.
  rank: 1,
  ...imageFileFormat({
    worldExtensions: ['j2w', 'jp2w'],
    readHeader: readJpeg2000Header,
    readPart,
    bytesToRead,
  }),
}

/** The components that must be decoded together to get these bands. */
function groupsOf({ coding }: Codestream, bands: readonly number[]): number[][] {
  const groups = bands.map((band) => (coding.colourTransform && band < 3 ? COLOUR_COMPONENTS : [band]))
  return [...new Set(groups)]
}

const loadIndex = ({ header, cached }: Jpeg2000File) =>
  cached('index', async () => new TileIndex(header.codestream))

async function readPart(file: Jpeg2000File, { level, window, bands, isolated }: ImagePart) {
  const { codestream } = file.header
  const planes = bands.map((band) =>
    allocate(file.header.bands[band]!.dataType, window.width * window.height),
  )
  const groups = groupsOf(codestream, bands)
  const selection = { level, components: new Set(groups.flat()) }

  const reads = tilesUnder(codestream, level, window).flatMap(({ tile, cell }) => {
    // The groups that are not cached share one read of the tile.
    let reading: Promise<TileData> | undefined
    async function decode(group: number[], part?: Window) {
      reading ??= loadIndex(file).then((index) => readTile(file.read, codestream, index, tile, selection))
      const data = await reading
      if (data.coding.colourTransform && !codestream.coding.colourTransform)
        throw new Unsupported('a colour transform in only some of its tiles')
      const needed = part ? withinRegion(data, level, regionOf(part, cell, tile, level)) : data
      return decodeTile(needed, tile, level, group, codestream.components[group[0]!]!)
    }
    const decodeNamed = (...args: Parameters<typeof decode>) =>
      withFileName(file.href, `tile ${tile.index}`, () => decode(...args))

    /** Only the first read of a tile decodes a part of it. A second one elsewhere suggests that more will follow. */
    async function load(group: number[]): Promise<Block> {
      const key = `${tile.index} ${level} ${group[0]}`
      const part = overlap(window, cell)!
      if (isolated && pixelsOf(part) <= MAX_PART_SHARE * pixelsOf(cell) && !file.isCached(key)) {
        const held = await file.cached(`${key} part`, async () => {
          const whole = await decodeNamed(group, part)
          const samples = samplesLike(whole, pixelsOf(part) * group.length)
          copyBlock({ window: cell, samples: whole }, { window: part, samples }, group.length)
          return { window: part, samples, byteLength: samples.byteLength }
        })
        if (isDeepStrictEqual(overlap(held.window, part), part)) return held
      }
      return { window: cell, samples: await file.cached(key, () => decodeNamed(group)) }
    }
    return groups.map(async (group) => {
      const { samples, window: held } = await load(group)
      for (const [start, component] of group.entries()) {
        const plane = planes[bands.indexOf(component)]
        if (plane)
          pasteChunk(plane, window, samples, held, { start, x: group.length, y: group.length * held.width })
      }
    })
  })
  await Promise.all(reads)
  return { planes }
}

/** A part of a tile's cell, in the coordinates of the codestream. */
function regionOf(part: Window, cell: Window, tile: Tile, level: number): Region {
  const left = reduce(tile.x, level).start + part.left - cell.left
  const top = reduce(tile.y, level).start + part.top - cell.top
  return { x: { start: left, end: left + part.width }, y: { start: top, end: top + part.height } }
}

/** Exact for all bands at full resolution, and otherwise an estimate. */
function bytesToRead(file: Jpeg2000File, { level, window, bands }: ImagePart): Promise<number> {
  const { codestream } = file.header
  return withFileName(file.href, 'its list of tiles', async () => {
    const index = await loadIndex(file)
    let total = 0
    for (const { tile } of tilesUnder(codestream, level, window)) {
      for await (const { length, last } of index.partsOf(tile.index, file.read)) {
        total += length
        if (last) break
      }
    }
    const components = new Set(groupsOf(codestream, bands).flat())
    return Math.ceil(total * shareOf(codestream, { level, components }))
  })
}
