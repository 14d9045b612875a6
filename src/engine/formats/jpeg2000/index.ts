import { pasteChunk } from '../../raster/chunks.js'
import { allocate } from '../../raster/samples.js'
import { type ImageFileFormat, imageFileFormat } from '../image-file.js'
import type { ImageFile, ImagePart } from '../image-reader.js'
import { type Codestream, tilesUnder } from './codestream.js'
import { decodeTile } from './decode.js'
import { Unsupported, withFileName } from './errors.js'
import { type Jpeg2000Header, readJpeg2000Header } from './header.js'
import { TileIndex } from './tile-index.js'
import { readTile, shareOf, type TileData } from './tile-packets.js'

type Jpeg2000File = ImageFile<Jpeg2000Header>

const COLOUR_COMPONENTS = [0, 1, 2]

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

async function readPart(file: Jpeg2000File, { level, window, bands }: ImagePart) {
  const { codestream } = file.header
  const planes = bands.map((band) =>
    allocate(file.header.bands[band]!.dataType, window.width * window.height),
  )
  const groups = groupsOf(codestream, bands)
  const selection = { level, components: new Set(groups.flat()) }

  const reads = tilesUnder(codestream, level, window).flatMap(({ tile, cell }) => {
    // The groups that are not cached share one read of the tile.
    let reading: Promise<TileData> | undefined
    async function decode(group: number[]) {
      reading ??= loadIndex(file).then((index) => readTile(file.read, codestream, index, tile, selection))
      const data = await reading
      if (data.coding.colourTransform && !codestream.coding.colourTransform)
        throw new Unsupported('a colour transform in only some of its tiles')
      return decodeTile(data, tile, level, group, codestream.components[group[0]!]!)
    }
    return groups.map(async (group) => {
      const samples = await file.cached(`${tile.index} ${level} ${group[0]}`, () =>
        withFileName(file.href, `tile ${tile.index}`, () => decode(group)),
      )
      for (const [start, component] of group.entries()) {
        const plane = planes[bands.indexOf(component)]
        if (plane)
          pasteChunk(plane, window, samples, cell, { start, x: group.length, y: group.length * cell.width })
      }
    })
  })
  await Promise.all(reads)
  return { planes }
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
