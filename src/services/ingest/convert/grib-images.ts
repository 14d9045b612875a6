// Writes the GeoTIFFs of GRIB fields.
import pMap from 'p-map'
import { encodeImage } from '../../../engine/encode/index.js'
import { epsgOf } from '../../../engine/geo/crs.js'
import type { Grid } from '../../../engine/geo/grid.js'
import { GdalFailure } from '../../../platform/gdal/index.js'
import type { FieldDescription } from './grib-bands.js'
import { bytesOfMessages, type GribMessage } from './grib-messages.js'
import { extentOptions } from './grib-placement.js'
import {
  AS_COG,
  creationOptions,
  crsOptions,
  type DatasetInfo,
  type ReadBytes,
  type Workspace,
} from './workspace.js'

export interface Field extends FieldDescription {
  message: GribMessage
  /** From 0, in its message. */
  index: number
  dataset: DatasetInfo
}

/** Its fields share a grid and a no-data value. */
export interface GribImage {
  file: string
  fields: [Field, ...Field[]]
  /** Set if it could not be written. */
  failure?: GdalFailure
}

const PARALLEL_PROGRAMS = 2
const PARALLEL_WRITES = 8
/** Smaller images of several bands get no overviews, which would double the time of a conversion. */
const MAX_SIDE_WITHOUT_OVERVIEWS = 2048
/** Below this many values, starting GDAL for an image takes longer than converting it. */
const MAX_SMALL_VALUES = 2 ** 19
const BATCH = { values: 2 ** 23, fields: 1000 }

/** GDAL before 3.11 writes a COG only with all bands in each tile, and a forecast has hundreds. */
const BAND_BY_BAND = [
  ...['-of', 'GTiff'],
  ...creationOptions('TILED=YES', 'INTERLEAVE=BAND', 'COMPRESS=DEFLATE', 'ZLEVEL=1', 'BIGTIFF=IF_SAFER'),
]
const HEADERS_FIRST = creationOptions('COPY_SRC_OVERVIEWS=YES')

export class GribImages {
  readonly #work: Workspace
  readonly #read: ReadBytes

  constructor(work: Workspace, read: ReadBytes) {
    this.#work = work
    this.#read = read
  }

  /** The images share a grid. Returns it, unless the first few all fail. */
  async write(images: readonly GribImage[], attempts = 3): Promise<Grid | undefined> {
    const [first, ...others] = images
    if (!first) return undefined
    const grid = await noteFailure(first, async () => {
      await this.#translate(first)
      return this.#work.gridOf(first.file, first.fields[0].dataset)
    })
    if (!grid) return attempts > 1 ? this.write(others, attempts - 1) : undefined
    await pMap(batchesOf(others, grid), (batch) => this.#writeBatch(batch, grid), {
      concurrency: PARALLEL_PROGRAMS,
    })
    return grid
  }

  async #writeBatch(images: GribImage[], grid: Grid): Promise<void> {
    try {
      if (images.length > 1) return await this.#encode(images, grid)
    } catch (error) {
      if (!(error instanceof GdalFailure)) throw error
    }
    for (const image of images) await noteFailure(image, () => this.#translate(image))
  }

  /** Copies the fields' messages into a file, because GDAL lists all messages each time it opens one. Returns `-b` options. */
  async #extract(name: string, fields: readonly Field[]): Promise<string[]> {
    const firstBands = new Map<GribMessage, number>()
    let next = 1
    for (const { message } of fields) {
      if (firstBands.has(message)) continue
      firstBands.set(message, next)
      next += message.fields
    }
    await this.#work.write(name, bytesOfMessages(this.#read, firstBands.keys()))
    return fields.flatMap(({ message, index }) => ['-b', `${(firstBands.get(message) ?? 0) + index}`])
  }

  async #translate({ file, fields }: GribImage): Promise<void> {
    const work = this.#work
    const [{ dataset, message, band }] = fields
    const [input, draft] = [`${file}.grib`, `${file}.draft.tif`]
    try {
      const options = [
        ...(await this.#extract(input, fields)),
        ...['-ot', 'Float32', '-a_nodata', `${band.nodata ?? 'none'}`, ...crsOptions(dataset)],
        ...(message.corners ? extentOptions(dataset) : []),
      ]
      if (fields.length === 1) await work.translate('GRIB', input, file, [...options, ...AS_COG])
      else if (Math.max(...dataset.size) <= MAX_SIDE_WITHOUT_OVERVIEWS)
        await work.translate('GRIB', input, file, [...options, ...BAND_BY_BAND, ...HEADERS_FIRST])
      else {
        await work.translate('GRIB', input, draft, [...options, ...BAND_BY_BAND])
        await work.addOverviews(draft)
        await work.translate('GTiff', draft, file, [...BAND_BY_BAND, ...HEADERS_FIRST])
      }
      await work.keep(file)
    } finally {
      await work.remove(input, draft, file)
    }
  }

  /** GDAL decodes all of the images in one run, and Swath writes them. */
  async #encode(images: GribImage[], grid: Grid): Promise<void> {
    const work = this.#work
    const [input, output] = [`${images[0]?.file}.grib`, `${images[0]?.file}.raw`]
    const all = images.flatMap(({ fields }) => fields)
    const pixels = grid.width * grid.height
    let decoded: Float32Array
    try {
      const options = ['-of', 'ENVI', '-ot', 'Float32', ...creationOptions('INTERLEAVE=BSQ')]
      await work.translate('GRIB', input, output, [...(await this.#extract(input, all)), ...options])
      const { buffer, byteOffset, length } = await work.read(output)
      if (length !== 4 * pixels * all.length) throw new GdalFailure('it did not write every field')
      decoded = new Float32Array(buffer, byteOffset, length / 4)
    } finally {
      await work.remove(input, output, output.replace(/raw$/, 'hdr'))
    }
    const starts = new Map(all.map((field, i) => [field, i * pixels]))
    function encode({ file, fields }: GribImage) {
      const bands = fields.length
      const samples = new Float32Array(pixels * bands)
      for (const [band, field] of fields.entries()) {
        const start = starts.get(field) ?? 0
        for (let i = 0; i < pixels; i++) samples[i * bands + band] = decoded[start + i] as number
      }
      const { nodata } = fields[0].band
      const blocks = [{ window: { left: 0, top: 0, width: grid.width, height: grid.height }, samples }]
      const image = { grid, bands, blocks, nodata: nodata === undefined ? undefined : Number(nodata) }
      return work.store(file, (sink) =>
        encodeImage('cog', { ...image, dataType: 'float32' }, sink, {
          tileSize: 256,
          overviewResampling: 'nearest',
        }),
      )
    }
    await pMap(images, encode, { concurrency: PARALLEL_WRITES })
  }
}

async function noteFailure<T>(image: GribImage, write: () => Promise<T>): Promise<T | undefined> {
  try {
    return await write()
  } catch (error) {
    if (!(error instanceof GdalFailure)) throw error
    image.failure = error
    return undefined
  }
}

/** A large image is a batch of its own. */
function batchesOf(images: readonly GribImage[], { width, height, crs }: Grid): GribImage[][] {
  const isSmall = ({ fields }: GribImage) => epsgOf(crs) && width * height * fields.length <= MAX_SMALL_VALUES
  const batches = images.filter((image) => !isSmall(image)).map((image) => [image])
  let room = 0
  for (const image of images.filter(isSmall)) {
    if (room < image.fields.length) {
      batches.push([])
      room = Math.min(BATCH.fields, BATCH.values / (width * height))
    }
    batches.at(-1)?.push(image)
    room -= image.fields.length
  }
  return batches
}
