// NITF 2.1 (MIL-STD-2500C) with one uncompressed image. Its headers are fields of fixed width.
import { badRequest } from '../../errors.js'
import type { ByteSink } from '../files.js'
import { apply, type Point } from '../geo/affine.js'
import { epsgOf } from '../geo/crs.js'
import type { Grid } from '../geo/grid.js'
import { type Block, copyBlock } from '../raster/blocks.js'
import { allocate, bytesOf, bytesPerSample, isFloat, swapBytes } from '../raster/samples.js'
import type { ImageLayout } from './encoder.js'

const FILE_HEADER_BYTES = 404
const MAX_IMAGE_BYTES = 9_999_999_998
/** "Unclassified", and no other marking. */
const SECURITY = 'U'.padEnd(167)

const text = (value: string, width: number) =>
  value
    .replace(/[^ -~]/g, '_')
    .slice(0, width)
    .padEnd(width)
const digits = (value: number, width: number) => String(Math.round(value)).padStart(width, '0')
function signed(value: number, width: number, decimals: number): string {
  const magnitude = Math.abs(value).toFixed(decimals)
  return (value < 0 ? '-' : '+') + magnitude.padStart(width - 1, '0')
}
const stamp = (time: number) => new Date(time).toISOString().replace(/\D/g, '').slice(0, 14)

export interface NitfImage extends ImageLayout {
  title: string
  /** When the image was taken. */
  time: number
  /** The side of the blocks, which come row by row. */
  blockSide: number
}

export function checkNitf({ grid, bands, dataType }: ImageLayout): void {
  if (!/^EPSG:(4326|32[67](0[1-9]|[1-5]\d|60))$/.test(grid.crs)) {
    throw badRequest(
      `NITF holds only WGS84 geographic and UTM coordinates, not ${grid.crs}. Reproject first.`,
    )
  }
  if (grid.width * grid.height * bands * bytesPerSample(dataType) > 0.9 * MAX_IMAGE_BYTES) {
    throw badRequest('A NITF image holds at most 9 GB. Clip or tile it first.')
  }
}

export async function encodeNitf(
  image: NitfImage,
  blocks: AsyncIterable<Block>,
  sink: ByteSink,
): Promise<void> {
  checkNitf(image)
  const { grid, bands, dataType, blockSide } = image
  const [width, height] = [Math.min(blockSide, grid.width), Math.min(blockSide, grid.height)]
  const size = bytesPerSample(dataType)
  const imageBytes =
    Math.ceil(grid.width / width) * Math.ceil(grid.height / height) * width * height * bands * size
  const subheader = imageSubheader(image, width, height)
  await sink(Buffer.from(fileHeader(image, subheader.length, imageBytes) + subheader, 'latin1'))
  for await (const block of blocks) {
    const whole = {
      window: { ...block.window, width, height },
      samples: allocate(dataType, width * height * bands),
    }
    copyBlock(block, whole, bands)
    await sink(swapBytes(bytesOf(whole.samples), size))
  }
}

function complexityOf(side: number, bands: number, imageBytes: number): number {
  if (side <= 2048 && bands <= 9 && imageBytes < 50 * 2 ** 20) return 3
  if (side <= 8192 && imageBytes < 2 ** 30) return 5
  return side <= 65_536 && imageBytes < 2 ** 31 ? 6 : 7
}

function fileHeader({ grid, title, bands }: NitfImage, subheaderBytes: number, imageBytes: number): string {
  const complexity = complexityOf(Math.max(grid.width, grid.height), bands, imageBytes)
  return [
    `NITF02.10${digits(complexity, 2)}BF01`,
    text('SWATH', 10) + stamp(Date.now()) + text(title, 80) + SECURITY,
    // No copy numbers, no encryption, a black background, and no originator.
    `${digits(0, 11)}\0\0\0${text('', 42)}`,
    digits(FILE_HEADER_BYTES + subheaderBytes + imageBytes, 12) + digits(FILE_HEADER_BYTES, 6),
    digits(1, 3) + digits(subheaderBytes, 6) + digits(imageBytes, 10),
    // No other segments and no extensions.
    digits(0, 25),
  ].join('')
}

function imageSubheader(
  { grid, bands, dataType, title, time }: NitfImage,
  width: number,
  height: number,
): string {
  const bits = digits(8 * bytesPerSample(dataType), 2)
  const kind = isFloat(dataType) ? 'R' : dataType.startsWith('int') ? 'SI' : 'INT'
  const extension = preciseOrigin(grid)
  return [
    `IM${text('1', 10)}${stamp(time)}${text('', 17)}${text(title, 80)}${SECURITY}0${text('', 42)}`,
    digits(grid.height, 8) + digits(grid.width, 8) + text(kind, 3),
    bands === 1 ? text('MONO', 8) + text('VIS', 8) : text('MULTI', 8) + text('MS', 8),
    `${bits}R${corners(grid)}0NC`,
    bands > 9 ? `0${digits(bands, 5)}` : digits(bands, 1),
    `${text(bands === 1 ? 'M' : '', 8)}N   0`.repeat(bands),
    `0${bands === 1 ? 'B' : 'P'}`,
    [Math.ceil(grid.width / width), Math.ceil(grid.height / height), width, height]
      .map((n) => digits(n, 4))
      .join(''),
    `${bits}001000${digits(0, 10)}1.0 ${digits(0, 5)}`,
    extension ? `${digits(extension.length + 3, 5)}000${extension}` : digits(0, 5),
  ].join('')
}

/** The centres of the corner pixels, clockwise: in whole metres, or to a thousandth of a degree. */
function corners({ crs, transform, width, height }: Grid): string {
  const pixels: Point[] = [
    [0.5, 0.5],
    [width - 0.5, 0.5],
    [width - 0.5, height - 0.5],
    [0.5, height - 0.5],
  ]
  const points = pixels.map(([column, row]) => apply(transform, column, row))
  const code = epsgOf(crs)!
  if (code === 4326) return `D${points.map(([x, y]) => signed(y, 7, 3) + signed(x, 8, 3)).join('')}`
  const metres = (value: number, count: number) =>
    value < 0 ? signed(value, count, 0) : digits(value, count)
  const places = points.map(([x, y]) => digits(code % 100, 2) + metres(x, 6) + metres(y, 7))
  return (code < 32_700 ? 'N' : 'S') + places.join('')
}

/** A thousandth of a degree is 100 m, so a geographic grid also gets the GEOLOB extension. */
function preciseOrigin({ crs, transform: [a, b, c, d, e, f] }: Grid): string | undefined {
  if (epsgOf(crs) !== 4326 || b !== 0 || d !== 0 || e > 0 || 360 / Math.min(a, -e) >= 1e9) return undefined
  return `GEOLOB00048${digits(360 / a, 9)}${digits(360 / -e, 9)}${signed(c, 15, 10)}${signed(f, 15, 10)}`
}
