import { messageOf, unreadable } from '../../../errors.js'
import type { Window } from '../../geo/grid.js'
import { type Cell, cellsUnder, fillChunk, MAX_CHUNK_BYTES, pasteChunk } from '../../raster/chunks.js'
import { allocate, type Samples } from '../../raster/samples.js'
import type { ImageFile, ImageReader } from '../image-reader.js'
import { decodeChunk } from './decode.js'
import { readTiffHeader, type TiffHeader } from './header.js'
import { chunkIndexOf, type TiffImage } from './image.js'
import { sampleRow } from './sampled-overviews.js'

type TiffFile = ImageFile<TiffHeader>

export const tiffReader: ImageReader<TiffHeader> = {
  worldExtensions: ['tfw', 'tifw', 'tiffw'],
  readHeader: readTiffHeader,
  async readPart(file, { level, window, bands }) {
    const { image, mask } = file.header.images[level]!
    const [planes, masks] = await Promise.all([
      readImage(file, image, window, bands, file.header.fill),
      mask && readImage(file, mask, window, [0], 0),
    ])
    return { planes, mask: masks?.[0] }
  },
  bytesToRead({ header }, { level, window, bands }) {
    const { image, mask } = header.images[level]!
    const stored = (part: TiffImage, wanted: readonly number[]) =>
      chunksOf(part, window, wanted).reduce((sum, { index }) => sum + part.byteCounts[index]!, 0)
    return stored(image, bands) + (mask ? stored(mask, [0]) : 0)
  },
}

async function readImage(
  file: TiffFile,
  image: TiffImage,
  window: Window,
  bands: readonly number[],
  fill: number,
) {
  const planes = new Map(bands.map((band) => [band, allocate(image.dataType, window.width * window.height)]))
  const x = image.bandsPerChunk
  await Promise.all(
    chunksOf(image, window, bands).map(async ({ index, cell, held }) => {
      const samples = image.byteCounts[index] ? await readChunk(file, image, index, cell) : undefined
      for (const band of held) {
        const plane = planes.get(band)!
        if (samples) pasteChunk(plane, window, samples, cell, { start: band % x, x, y: x * image.chunkWidth })
        else if (fill !== 0) fillChunk(plane, window, cell, fill)
      }
    }),
  )
  return [...planes.values()]
}

function readChunk(
  { href, read, cached }: TiffFile,
  image: TiffImage,
  index: number,
  cell: Cell,
): Promise<Samples> {
  const [offset, length] = [image.offsets[index]!, image.byteCounts[index]!]
  const rows = Math.min(cell.height, image.height - cell.top)
  return cached(`${offset} ${image.width} ${rows}`, async () => {
    const damaged = (why: string) =>
      unreadable(
        `${href} is damaged: cannot decode the ${image.compression} block at byte ${offset} (${why}).`,
      )
    if (length > MAX_CHUNK_BYTES) throw damaged(`it claims ${length} bytes`)
    const { sampledFrom } = image
    const samples = await decodeChunk(sampledFrom ?? image, await read(offset, length), rows).catch(
      (error) => {
        throw damaged(messageOf(error))
      },
    )
    return sampledFrom ? sampleRow(samples, sampledFrom.width, image.width) : samples
  })
}

/** The chunks under a window, each with the wanted bands that it holds. */
function chunksOf(image: TiffImage, window: Window, bands: readonly number[]) {
  const groups = image.bandsPerChunk === 1 ? bands.map((band) => [band]) : [bands]
  return cellsUnder(window, image.chunkWidth, image.chunkHeight).flatMap((cell) =>
    groups.map((held) => ({ index: chunkIndexOf(image, held[0]!, cell.column, cell.row), cell, held })),
  )
}
