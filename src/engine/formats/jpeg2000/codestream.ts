// The main header of a codestream, and the layout of its tiles.
import type { Window } from '../../geo/grid.js'
import type { HeaderSource } from '../header-source.js'
import { type Coding, parseCoding } from './coding.js'
import { Damaged, Unsupported } from './errors.js'
import { bodiesOf, MARKER, readSegments } from './markers.js'

const MAX_SIDE = 2 ** 24
const MAX_TILES = 65_535
const MAX_COMPONENTS = 1024
const MAX_BITS = 16
/** A tile is decoded whole, at about 8 bytes of memory per sample. An untiled Sentinel-2 band just fits. */
const MAX_TILE_SAMPLES = 2 ** 27
const PART_2 = 0x8000
/** Some writers pad their box after the end marker. */
const MAX_PADDING = 64

export interface Component {
  bits: number
  signed: boolean
}

/** From `start` up to `end`, in samples of the reference grid or of one resolution level. */
export interface Span {
  start: number
  end: number
}

/** The image and its tiles along one axis of the reference grid. The image need not start at 0. */
interface Axis extends Span {
  tileStart: number
  tileSize: number
  tileCount: number
}

export interface Tile {
  index: number
  x: Span
  y: Span
}

export interface Codestream {
  x: Axis
  y: Axis
  components: Component[]
  /** A tile's own header may override this. */
  coding: Coding
  /** The bytes of the file that hold tile-parts. */
  data: Span
  /** The bodies of the TLM segments, which list the lengths of the tile-parts. */
  tileLengths: Buffer[]
}

export async function readCodestream(source: HeaderSource, { start, end }: Span): Promise<Codestream> {
  if ((await source.bytes(start, 2)).readUInt16BE() !== MARKER.SOC) throw new Damaged('a marker is missing')
  // The copies let the cache free the bytes that were read ahead.
  const copy = async (offset: number, length: number) => Buffer.from(await source.bytes(offset, length))
  const { segments, end: dataStart } = await readSegments(copy, start + 2, MARKER.SOT)
  const [size] = bodiesOf(segments, MARKER.SIZ)
  if (!size) throw new Damaged('the SIZ marker is missing')
  if (size.readUInt16BE(0) & PART_2) throw new Unsupported('JPEG 2000 Part 2 extensions')
  const [x, y] = [parseAxis(size, 2), parseAxis(size, 6)]
  if (x.tileCount * y.tileCount > MAX_TILES) throw new Damaged(`it claims more than ${MAX_TILES} tiles`)
  const components = parseComponents(size)
  const coding = parseCoding(segments, components.length)

  const together = components.slice(0, coding.colourTransform ? 3 : 1)
  if (together.some(({ bits }) => bits !== components[0]!.bits))
    throw new Damaged('its colour transform joins components of different depths')
  const [width, height] = [x, y].map((axis) => Math.min(axis.tileSize, lengthOf(axis))) as [number, number]
  if (width * height * together.length > MAX_TILE_SAMPLES)
    throw new Unsupported(`tiles of ${width} × ${height} pixels (the limit is ${MAX_TILE_SAMPLES} samples)`)

  // The only sign of an incomplete download, if the box has no length or the file was filled with zeros.
  const tailStart = Math.max(dataStart, end - MAX_PADDING)
  const tail = await source.bytes(tailStart, Math.max(0, end - tailStart))
  const marker = tail.lastIndexOf(Uint8Array.of(MARKER.EOC >> 8, MARKER.EOC & 0xff))
  if (marker < 0) throw new Damaged('it is truncated, as its codestream has no end marker')
  const data = { start: dataStart, end: tailStart + marker }
  return { x, y, components, coding, data, tileLengths: bodiesOf(segments, MARKER.TLM) }
}

function parseAxis(size: Buffer, at: number): Axis {
  const field = (index: number) => size.readUInt32BE(at + 8 * index)
  const [end, start, tileSize, tileStart] = [field(0), field(1), field(2), field(3)]
  if (start >= end || tileStart > start || tileStart + tileSize <= start)
    throw new Damaged('it claims an impossible size')
  if (end - start > MAX_SIDE || end >= 2 ** 31)
    throw new Unsupported(`a side of more than ${MAX_SIDE} pixels`)
  return { start, end, tileStart, tileSize, tileCount: Math.ceil((end - tileStart) / tileSize) }
}

function parseComponents(size: Buffer): Component[] {
  const length = size.readUInt16BE(34)
  if (length === 0) throw new Damaged('it has no components')
  if (length > MAX_COMPONENTS) throw new Unsupported(`more than ${MAX_COMPONENTS} components`)
  const components = Array.from({ length }, (_, i) => {
    const depth = size.readUInt8(36 + 3 * i)
    if (size.readUInt16BE(37 + 3 * i) !== 0x0101) throw new Unsupported('subsampled components')
    return { bits: (depth & 0x7f) + 1, signed: depth >= 0x80 }
  })
  for (const { bits, signed } of components) {
    if (bits > MAX_BITS) throw new Unsupported(`${bits}-bit samples (the limit is ${MAX_BITS} bits)`)
    if (signed !== components[0]!.signed) throw new Unsupported('both signed and unsigned components')
  }
  return components
}

export const lengthOf = ({ start, end }: Span): number => end - start

/** A span after `level` halvings of the resolution. */
export const reduce = ({ start, end }: Span, level: number): Span => ({
  start: Math.ceil(start / 2 ** level),
  end: Math.ceil(end / 2 ** level),
})

/** The tiles under a window of a level, each with its own window there. */
export function tilesUnder({ x, y }: Codestream, level: number, window: Window) {
  const columns = spansUnder(x, level, window.left, window.width)
  return spansUnder(y, level, window.top, window.height).flatMap((row) =>
    columns.map((column) => ({
      tile: { index: row.index * x.tileCount + column.index, x: column.span, y: row.span } satisfies Tile,
      cell: {
        left: column.offset,
        top: row.offset,
        width: column.length,
        height: row.length,
      } satisfies Window,
    })),
  )
}

function spansUnder(axis: Axis, level: number, offset: number, length: number) {
  const origin = reduce(axis, level).start
  const indexAt = (pixel: number) =>
    Math.floor(((origin + pixel) * 2 ** level - axis.tileStart) / axis.tileSize)
  const spans = []
  for (let index = indexAt(offset); index <= indexAt(offset + length - 1); index++) {
    const start = axis.tileStart + index * axis.tileSize
    const span = { start: Math.max(start, axis.start), end: Math.min(start + axis.tileSize, axis.end) }
    const reduced = reduce(span, level)
    // A narrow tile may have no pixel at a coarse level.
    if (lengthOf(reduced) > 0)
      spans.push({ index, span, offset: reduced.start - origin, length: lengthOf(reduced) })
  }
  return spans
}
